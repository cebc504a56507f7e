# Rscript tests/reference/intervals.R: how Surv reads two ends, and Turnbull's curves.
library(survival)
ends <- expand.grid(a = c(NA, -Inf, 0, 1, 2), b = c(NA, Inf, 2, 3))
coded <- expand.grid(a = c(NA, 1, 2), b = c(NA, 2, 3), s = c(NA, 0:3))
reading <- function(data, y) {
  list(data = lapply(data, as.character), missing = is.na(y), time = y[, 1], time2 = y[, 2],
       status = y[, 3])
}
set.seed(1)
n <- 80
t <- rweibull(n, 1.5, 6)
visits <- data.frame(a = pmax(floor(t) - rbinom(n, 2, 0.4), 0), b = ceiling(t) + rbinom(n, 2, 0.4),
                     arm = rep(1:2, n / 2), w = sample(3, n, TRUE))
visits$a[1:10] <- visits$b[1:10] <- round(t[1:10], 1)
visits$a[visits$a == 0] <- NA
visits$b[visits$b > 10] <- NA
visits$seen <- pmax(round(t, 1), sample(4, n, TRUE) + 0.05)
visits$exact <- as.numeric(visits$seen == round(t, 1))
curve <- function(formula, weighted = FALSE) {
  visits$used <- if (weighted) visits$w else 1
  fit <- survfit(as.formula(formula), visits, weights = used)
  list(formula = formula, weighted = weighted,
       survival = matrix(summary(fit, times = 2:9, extend = TRUE)$surv, 8),
       median = I(as.vector(quantile(fit, 0.5, conf.int = FALSE))))
}
writeLines(jsonlite::toJSON(list(
  interval2 = reading(ends, with(ends, Surv(a, b, type = "interval2"))),
  interval = reading(coded, with(coded, Surv(a, b, s, type = "interval"))),
  visits = as.list(visits),
  curves = list(
    curve("Surv(a, b, type='interval2') ~ 1"),
    curve("Surv(a, b, type='interval2') ~ arm"),
    curve("Surv(a, b, type='interval2') ~ 1", TRUE),
    curve("Surv(seen, exact, type='left') ~ 1")
  )
), digits = NA, auto_unbox = TRUE, na = "null"), "tests/reference/intervals.json")
