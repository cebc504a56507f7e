# Writes cox_predictions.json: R's predictions from Cox fits. Run from the repository's root.
library(survival)
load_data <- function(name) read.csv(file.path("data", paste0(name, ".csv")))
q <- c(0.1, 0.25, 0.5, 0.75)

predicted <- function(data, formula, rows, times, given) {
  d <- load_data(data)
  fit <- coxph(as.formula(formula), d, model = TRUE, control = coxph.control(eps = 1e-11))
  curves <- lapply(rows, function(row) {
    options <- list(fit, newdata = d[row, ])
    options$start.time <- given
    curve <- do.call(survfit, options)
    at <- summary(curve, times = times)
    list(
      survival = rbind(at$surv, at$lower, at$upper),
      quantiles = do.call(rbind, lapply(quantile(curve, q), as.vector)),
      rmst = unname(summary(curve, rmean = max(times))$table["rmean"])
    )
  })
  list(data = data, formula = formula, rows = rows - 1, times = times, given = given, q = q,
       curves = curves, aic = AIC(fit), bic = BIC(fit))
}

null_model <- function(formula) {
  fit <- coxph(as.formula(formula), load_data("lung"))
  list(formula = formula, llf = fit$loglik[1], aic = AIC(fit),
       martingale = unname(residuals(fit))[1:20])
}

pbc <- "Surv(time, status == 2) ~ age + log(bili) + albumin + factor(edema)"
lung <- "Surv(time, status) ~ age + sex + ph.karno"
stratified <- "Surv(time, status) ~ age + ph.karno + strata(sex)"
fit <- coxph(Surv(time, status) ~ age + sex, load_data("lung"))
# The plot returns nothing, so read its last three lines from the display list.
pdf(NULL)
dev.control("enable")
plot(cox.zph(fit)[2], resid = FALSE)
drawn <- Filter(function(item) identical(item[[2]][[1]]$name, "C_plotXY"), recordPlot()[[1]])
smooth <- sapply(tail(drawn, 3), function(item) item[[2]][[2]]$y)
plain <- survfit(coxph(Surv(time, status) ~ 1, load_data("lung")))
jsonlite::write_json(list(
  predictions = list(
    predicted("pbc", pbc, c(2, 3, 5, 8), c(1000, 2000, 3000), NULL),
    predicted("pbc", pbc, c(2, 3, 5, 8), c(1000, 2000, 3000), 700.5),
    predicted("lung", lung, c(1, 3, 7), c(200, 365, 700), NULL),
    predicted("lung", lung, c(1, 3, 7), c(200, 365, 700), 100.5),
    predicted("lung", stratified, c(1, 3, 7), c(200, 365, 700), NULL)
  ),
  null = lapply(paste("Surv(time, status) ~", c("1", "strata(sex)", "offset(age / 50)")), null_model),
  null_median = unlist(quantile(plain, 0.5), use.names = FALSE),
  smooth_of_sex = smooth
), "tests/reference/cox_predictions.json", digits = 11, auto_unbox = TRUE, null = "null", na = "null")
