# Rscript tests/reference/beyond_ratios.R: censored quantile regression, and survreg with a fixed scale.
library(survival)
library(quantreg)
set.seed(2)
n <- 500
d <- data.frame(a = rbinom(n, 1, 0.5), b = round(rexp(n), 4))
life <- exp(1 + 0.5 * d$a + 0.3 * d$b + (1 + 0.5 * d$a) * rnorm(n))
limit <- runif(n, 0, 30)
d$time <- round(pmin(life, limit), 5)
d$status <- as.numeric(life <= limit)
q <- c(0.1, 0.25, 0.5)
# quantreg reports each plane one step early, which on its default grid moves it by a row or two.
slopes <- function(formula, data) {
  fit <- crq(formula, data = data, method = "PengHuang", grid = seq(1e-4, 0.6, by = 2e-4))
  unname(coef(fit, q)[-1, ])
}
held <- function(dist, scale) {
  fit <- survreg(Surv(time, status) ~ age + sex, lung, dist = dist, scale = scale)
  list(dist = dist, scale = scale, coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), llf = fit$loglik)
}
out <- list(
  data = d,
  simulated = slopes(Surv(log(time), status) ~ a + b, d),
  lung = slopes(Surv(log(time), status == 2) ~ age + sex, lung),
  held = list(held("weibull", 0.5), held("lognormal", 2), held("loglogistic", 1), held("gaussian", 300))
)
jsonlite::write_json(out, "tests/reference/beyond_ratios.json", digits = NA, dataframe = "columns", auto_unbox = TRUE)
