# Writes model_matrix.json: R's design matrices. Run from the repository's root with Rscript.
library(splines)
set.seed(1)
n <- 30
d <- data.frame(
  x = round(runif(n, 1, 9), 2), u = round(rnorm(n), 2), k = rep(c(1, 2, 10), 10),
  a = rep(c("p", "q"), each = 15), b = rep(c("lo", "mid", "hi"), each = 2, length.out = n),
  flag = rep(c(TRUE, FALSE, FALSE, TRUE, TRUE), 6), ph.ecog = rep(0:4, each = 3, length.out = n)
)
sides <- c(
  "x + I(x^2)", "I(-x^2) + I(2^-u) + I(x^2^0.5)", "log(x^2) + sqrt(x^3)", "factor(k)", "as.factor(k) + b",
  "relevel(factor(b), ref = 'mid')", "relevel(factor(k), 2)", "factor(b, levels = c('lo', 'mid', 'hi'))",
  "factor(k, labels = c('one', 'two', 'ten'))", "log(x) + log2(x) + log10(x) + log1p(x) + log(x, 3)",
  "exp(u) + abs(u)", "scale(x) + scale(u, scale = FALSE) + scale(k, center = FALSE)", "poly(x, 3)",
  "poly(x, degree = 2, raw = TRUE)", "poly(x, 1)", "ns(x, df = 4)", "ns(x, 1)", "ns(x, knots = c(3, 6))",
  "ns(x, 3, Boundary.knots = c(2, 8))", "bs(x, df = 5)", "bs(x)", "bs(x, knots = 4, degree = 2)", "cut(x, 3)",
  "cut(x, c(0, 3, 6, Inf))", "cut(k, c(1, 2, 10), include.lowest = TRUE)",
  "cut(x, breaks = c(0, 4, 10), right = FALSE, labels = c('low', 'high'))",
  "cut(x, quantile(x), include.lowest = TRUE)", "ifelse(x > 5, u, 0)", "ifelse(x > 5 & u < 0, 'yes', 'no')",
  "pmin(x, 5) + pmax(x - 5, 0, u)", "I(k %in% c(1, 10))", "I(ph.ecog %in% 1:2)", "I(!flag | x >= 8)", "flag",
  "(x + u + a)^2", "(x + u + a)^3 - x:u", "a * b", "x * b", "x:b", "a + a:b", "b + x %in% b", "a / b", "a * x * b",
  "x + a:b + b", "poly(x, 2) * a", "I(x - mean(x)) + I(u / sd(u))", "I(k %% 3) + I(k %/% 2)", ". - k - ph.ecog",
  "log(ph.ecog + 1) + I(ph.ecog^2)", "interaction(a, b)", "as.numeric(factor(k))", "x > 5",
  "I(flag %in% 1) + I(ifelse(x > 5, NA, k) %in% c(1, NA))", "I(x / IQR(x))"
)
cases <- lapply(sides, function(side) {
  m <- model.matrix(as.formula(paste("~", side)), d)[, -1, drop = FALSE]
  list(side = side, names = I(colnames(m)), matrix = unname(m))
})
jsonlite::write_json(list(source = R.version.string, data = as.list(d), cases = cases),
                     "tests/reference/model_matrix.json", digits = 12, auto_unbox = TRUE)
