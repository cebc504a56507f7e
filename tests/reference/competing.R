# Rscript tests/reference/competing.R: cumulative incidence, Gray's test and Fine and Gray's model.
library(survival)
library(cmprsk)
set.seed(3)
n <- 150
d <- data.frame(g = sample(c("a", "b", "c"), n, TRUE), x = round(rnorm(n), 3), s = 1:n %% 2, w = round(runif(n, 0.5, 3), 2))
ends <- cbind(runif(n, 0, 25), rexp(n, 0.08 * exp(0.5 * d$x)), rexp(n, 0.05 + 0.05 * (d$g == "b")), rexp(n, 0.02))
d$status <- apply(ends, 1, which.min) - 1
d$exact <- round(apply(ends, 1, min), 6)
d$tied <- ceiling(d$exact)
d$entry <- round(d$exact * runif(n) * (runif(n) < 0.4), 3)
times <- c(2, 5, 9)
case <- function(time) {
  curves <- timepoints(cuminc(time, d$status, d$g), times)
  fit <- crr(time, d$status, model.matrix(~ g + x, d)[, -1], failcode = 1, gtol = 1e-12, maxiter = 50)
  predicted <- predict(fit, rbind(c(0, 0, 1), c(1, 0, -1)))
  list(
    incidence = unname(curves$est), variance = unname(curves$var),
    gray = unname(cuminc(time, d$status, d$g)$Tests[, "stat"]),
    stratified = unname(cuminc(time, d$status, d$g, strata = d$s, rho = 1)$Tests[, "stat"]),
    coef = unname(fit$coef), var = unname(fit$var), predicted = unname(unclass(predicted))
  )
}
late <- function(weights) {
  fit <- survfit(Surv(entry, tied, factor(status)) ~ 1, d, id = 1:n, weights = weights)
  found <- summary(fit, times = times)
  list(incidence = found$pstate[, 2], error = found$std.err[, 2])
}
lost <- summary(survfit(Surv(tied, factor(status)) ~ 1, d), rmean = 9)$table
out <- list(data = d, times = times, exact = case(d$exact), tied = case(d$tied), late = late(rep(1, n)),
            weighted = late(d$w), lost = unname(lost[-1, "rmean"]))
jsonlite::write_json(out, "tests/reference/competing.json", digits = NA, dataframe = "columns")
