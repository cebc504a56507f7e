# Rscript tests/reference/survreg.R: parametric fits under each law and each kind of censoring.
library(survival)
set.seed(1)
n <- 60
d <- data.frame(x = round(rnorm(n, 3), 2), g = rep(c("a", "b", "c"), n / 3), w = 1 + 1:n %% 3,
                pair = rep(1:(n / 2), each = 2), o = round(runif(n, 0, 0.3), 2))
life <- round(exp(1 + 0.3 * d$x + 0.4 * (d$g == "b") + 0.5 * rnorm(n)), 3)
limit <- round(runif(n, 3, 20), 3)
d$time <- pmin(life, limit)
d$status <- as.numeric(life <= limit)
d$late <- pmax(life, limit / 2)
d$seen <- as.numeric(life >= limit / 2)
kind <- 1:n %% 5
d$lower <- ifelse(kind == 0, life, ifelse(kind == 1, NA, ifelse(kind == 2, life / 1.3, floor(life))))
d$upper <- ifelse(kind == 0, life, ifelse(kind == 1, life + 2, ifelse(kind == 2, NA, floor(life) + 2)))
responses <- c(right = "Surv(time, status)", left = "Surv(late, seen, type = 'left')",
               interval = "Surv(lower, upper, type = 'interval2')")
rows <- 1:6
kinds <- c("response", "deviance", "working", "dfbeta", "dfbetas", "ldcase", "ldresp", "ldshape", "matrix")
case <- function(dist, censoring, side = "x + g", weighted = FALSE, robust = FALSE) {
  formula <- paste(responses[[censoring]], "~", side)
  call <- list(as.formula(formula), quote(d), dist = dist, model = TRUE,
               control = survreg.control(rel.tolerance = 1e-13, maxiter = 100))
  if (weighted) call$weights <- quote(w)
  if (robust) call$robust <- TRUE
  fit <- do.call(survreg, call)
  if (weighted && !is.null(fit$naive.var)) {
    # R's own sandwich leaves the weights out of the scores, so it shrinks as they all grow.
    units <- if (robust) 1:n else d$pair
    fit$var <- crossprod(rowsum(residuals(fit, "dfbeta", weighted = TRUE), units))
  }
  list(dist = dist, censoring = censoring, formula = formula, weighted = weighted, robust = robust,
       coef = I(unname(coef(fit))), scale = I(unname(fit$scale)), se = I(unname(sqrt(diag(fit$var)))),
       loglik = fit$loglik, aic = AIC(fit),
       quantiles = unname(predict(fit, type = "quantile", p = c(0.1, 0.5, 0.9))[rows, ]),
       residuals = sapply(kinds, function(k) unname(as.matrix(residuals(fit, k))[rows, ]),
                          simplify = FALSE))
}
laws <- c("weibull", "exponential", "lognormal", "loglogistic", "gaussian", "logistic", "extreme")
cases <- list()
for (dist in laws) for (censoring in names(responses)) cases <- c(cases, list(case(dist, censoring)))
cases <- c(cases, list(
  case("weibull", "right", "x + strata(g)"), case("lognormal", "right", "1"),
  case("loglogistic", "right", "x + offset(o)"), case("weibull", "right", weighted = TRUE),
  case("lognormal", "right", robust = TRUE), case("weibull", "right", "x + g + cluster(pair)"),
  case("weibull", "right", weighted = TRUE, robust = TRUE),
  case("lognormal", "left", "x + g + cluster(pair)", weighted = TRUE)))
json <- function(x) jsonlite::toJSON(x, digits = I(11), auto_unbox = TRUE, na = "null")
writeLines(c(paste0('{"data": ', jsonlite::toJSON(as.list(d), digits = NA, na = "null"), ', "cases": ['),
             paste(sapply(cases, json), collapse = ",\n"), "]}"), "tests/reference/survreg.json")
