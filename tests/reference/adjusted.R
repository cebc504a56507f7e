# Writes adjusted.json: survfit curves of Cox models, averaged over the rows. Run from the root.
library(survival)
averaged <- function(data, formula, variable, values, times, weighted = FALSE) {
  d <- read.csv(file.path("data", paste0(data, ".csv")))
  d$w <- if (weighted) (1 + seq_len(nrow(d)) %% 3) / 1.7 else 1
  d <- d[complete.cases(d[all.vars(as.formula(formula))]), ]
  fit <- coxph(as.formula(formula), d, weights = w, model = TRUE,
               control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  tau <- max(times)
  each <- lapply(values, function(value) {
    d[[variable]] <- value
    curves <- survfit(fit, newdata = d, se.fit = FALSE)
    alive <- matrix(summary(curves, times = times)$surv, length(times))
    lived <- summary(curves, rmean = tau)$table[, "rmean"]
    list(survival = drop(alive %*% d$w) / sum(d$w), rmst = weighted.mean(lived, d$w))
  })
  list(data = data, formula = formula, variable = variable, values = values, times = times,
       weighted = weighted, survival = lapply(each, `[[`, "survival"),
       rmst = sapply(each, `[[`, "rmst"))
}
years <- c(365, 1825, 3650)
days <- c(90, 365, 700)
library(splines)
jsonlite::write_json(
  list(
    averaged("pbc", "Surv(time, status == 2) ~ factor(trt) + age + log(bili)", "trt", 1:2, years),
    averaged("pbc", "Surv(time, status == 2) ~ sex * age + albumin", "sex", c("f", "m"), years),
    averaged("pbc", "Surv(time, status == 2) ~ ns(bili, 3) + strata(sex)", "bili", c(1, 5), years),
    averaged("lung", "Surv(time, status) ~ age + ph.ecog + strata(sex)", "sex", 1:2, days),
    averaged("lung", "Surv(time, status) ~ age + sex + ph.ecog", "ph.ecog", 0:3, days, TRUE)
  ),
  "tests/reference/adjusted.json", digits = I(11), auto_unbox = TRUE
)
