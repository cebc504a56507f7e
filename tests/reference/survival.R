# Writes survival.json: output of R's survival. Run from the repository's root with Rscript.
library(survival)
load_data <- function(name) {
  d <- read.csv(file.path("data", paste0(name, ".csv")))
  d$whole <- 1 + seq_len(nrow(d)) %% 3
  d$part <- d$whole / 1.7
  d
}
some <- function(count) unique(round(seq(1, count, length.out = min(count, 25))))
call_with <- function(f, case, ...) {
  d <- load_data(case$data)
  args <- list(as.formula(case$formula), data = d, ...)
  if (!is.null(case$weights)) args$weights <- d[[case$weights]]
  do.call(f, args)
}
case <- function(data, formula, ...) list(data = data, formula = formula, ...)

cox <- function(case) {
  fit <- call_with(coxph, case, ties = case$ties, model = TRUE, x = TRUE,
                   control = coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50))
  rows <- some(fit$n)
  events <- some(fit$nevent)
  pick <- function(type, at) unname(as.matrix(residuals(fit, type))[at, , drop = FALSE])
  out <- c(case, list(
    names = I(names(coef(fit))), params = I(unname(coef(fit))), cov = unname(vcov(fit)), loglik = fit$loglik,
    score_test = fit$score, wald_test = unname(fit$wald.test), concordance = fit$concordance[["concordance"]],
    rows = rows - 1, events = events - 1, martingale = pick("martingale", rows), deviance = pick("deviance", rows),
    score = pick("score", rows), dfbeta = pick("dfbeta", rows), schoenfeld = pick("schoenfeld", events),
    zph = lapply(c(km = "km", rank = "rank", identity = "identity", log = "log"),
                 function(g) unname(cox.zph(fit, g)$table[, "chisq"]))
  ))
  out$times <- c(5, 20, 50)
  out$curves <- lapply(c(2, 100), function(row) {
    new <- load_data(case$data)[row, ]
    by <- case$strata
    s <- summary(survfit(fit, new[setdiff(names(new), by)]), times = out$times)
    cbind(s$surv, s$lower, s$upper)[if (is.null(by)) TRUE else s$strata == paste0(by, "=", new[[by]]), ]
  })
  out
}
cox_cases <- list(
  case("lung", "Surv(time, status) ~ age + sex + ph.ecog"),
  case("lung", "Surv(time, status) ~ age + wt.loss + strata(sex)", strata = "sex"),
  case("lung", "Surv(time, status) ~ age + sex + offset(ph.ecog / 2)"),
  case("lung", "Surv(time, status) ~ age + sex", weights = "whole"),
  case("lung", "Surv(time, status) ~ age + sex", weights = "part"),
  case("veteran", "Surv(time, status) ~ karno + age + celltype"),
  case("heart", "Surv(start, stop, event) ~ age + year + surgery + transplant"),
  case("heart", "Surv(start, stop, event) ~ age + transplant + strata(surgery) + cluster(id)", strata = "surgery"),
  case("diabetic", "Surv(time, status) ~ trt + risk + eye + cluster(id)")
)

robust_score <- function(case) {
  c(case, list(statistic = c(call_with(coxph, case, ties = case$ties, robust = TRUE)$rscore)))
}
robust_score_cases <- list(
  case("lung", "Surv(time, status) ~ age + sex"),
  case("lung", "Surv(time, status) ~ age + sex", weights = "whole"),
  case("lung", "Surv(time, status) ~ age + sex", weights = "part"),
  case("lung", "Surv(time, status) ~ age + ph.ecog + strata(sex) + cluster(inst)", weights = "part"),
  case("diabetic", "Surv(time, status) ~ trt + risk + eye + cluster(id)"),
  case("diabetic", "Surv(time, status) ~ trt + strata(laser) + cluster(id)", weights = "whole"),
  case("heart", "Surv(start, stop, event) ~ age + transplant + cluster(id)"),
  case("heart", "Surv(start, stop, event) ~ age + transplant + strata(surgery) + cluster(id)", weights = "part")
)

# rscore ignores an offset, so this one is built from R's score residuals at zero.
offset_score <- function(case) {
  fit <- call_with(coxph, case, ties = case$ties, iter.max = 0, model = TRUE)
  parts <- rowsum(residuals(fit, "score"), load_data(case$data)$id)
  c(case, list(statistic = c(colSums(parts) %*% solve(crossprod(parts), colSums(parts)))))
}
offset_cases <- list(case("diabetic", "Surv(time, status) ~ trt + age + offset(risk / 5) + cluster(id)"))

# The one patient with ph.ecog 3 makes a coefficient that rests on a row.
lone_row <- function(case) {
  c(case, list(cov = unname(vcov(call_with(coxph, case, robust = TRUE, eps = 1e-11, toler.chol = 1e-13)))))
}

curve <- function(case) {
  type <- list("kaplan-meier" = c(1, 1), "nelson-aalen" = c(2, 1), "fleming-harrington" = c(2, 2))[[case$method]]
  fit <- call_with(survfit, case, stype = type[1], ctype = type[2], conf.type = case$conf_type)
  rows <- some(length(fit$time))
  std_error <- if (isFALSE(fit$logse)) fit$std.err else fit$std.err * fit$surv
  means <- rbind(summary(fit, rmean = 60)$table)
  c(case, list(
    rows = rows - 1,
    table = cbind(fit$time, fit$n.risk, fit$n.event, fit$n.censor, fit$surv, std_error, fit$lower, fit$upper,
                  fit$cumhaz, fit$std.chaz)[rows, ],
    quantiles = lapply(c(0.25, 0.5), function(q) unname(sapply(quantile(fit, q), c))),
    rmst = unname(means[, grep("rmean", colnames(means)), drop = FALSE])
  ))
}
km <- function(data, formula, method = "kaplan-meier", conf_type = "log", ...) {
  case(data, formula, method = method, conf_type = conf_type, ...)
}
curve_cases <- list(
  km("lung", "Surv(time, status) ~ sex"), km("lung", "Surv(time, status) ~ 1", conf_type = "log-log"),
  km("lung", "Surv(time, status) ~ sex", conf_type = "plain", weights = "whole"),
  km("lung", "Surv(time, status) ~ sex", weights = "part"),
  km("veteran", "Surv(time, status) ~ celltype", conf_type = "logit"),
  km("veteran", "Surv(time, status) ~ prior", "nelson-aalen"), km("veteran", "Surv(time, status) ~ trt + prior"),
  km("veteran", "Surv(time, status) ~ trt", "fleming-harrington"),
  km("heart", "Surv(start, stop, event) ~ surgery"),
  km("diabetic", "Surv(time, status) ~ laser + cluster(id)")
)

difference <- function(case) {
  test <- call_with(survdiff, case, rho = case$rho)
  c(case, list(statistic = test$chisq, observed = rowSums(cbind(test$obs)), expected = rowSums(cbind(test$exp))))
}
difference_cases <- list(
  case("lung", "Surv(time, status) ~ ph.ecog", rho = 0), case("lung", "Surv(time, status) ~ sex + strata(inst)", rho = 1),
  case("veteran", "Surv(time, status) ~ celltype", rho = 0.5), case("diabetic", "Surv(time, status) ~ trt + eye", rho = 0)
)

aalen <- function(case) {
  fit <- call_with(aareg, case)
  last <- which(!duplicated(fit$times, fromLast = TRUE))
  last <- last[some(length(last))]
  test <- summary(fit)
  c(case, list(
    times = fit$times[last], cumulative = unname(apply(fit$coefficient, 2, cumsum)[last, ]),
    variance = unname(apply(fit$coefficient^2, 2, cumsum)[last, ]), z = unname(test$table[, "z"]), chisq = c(test$chisq)
  ))
}
aalen_cases <- list(
  case("lung", "Surv(time, status) ~ age + sex + ph.ecog"), case("veteran", "Surv(time, status) ~ karno + age + trt"),
  case("veteran", "Surv(time, status) ~ karno + celltype"), case("heart", "Surv(start, stop, event) ~ age + surgery")
)

# What id= does to the variance: with one event for each subject, and with several.
by_subject <- function(case) {
  d <- load_data("heart")
  if (case$recurrent) d$event[d$id %% 3 == 0] <- 1
  options <- list(data = d, id = d$id)
  if (!is.null(case$weights)) options$weights <- (1 + d$id %% 3) / case$weights
  if (!is.null(case$robust)) options$robust <- case$robust
  km <- do.call(survfit, c(Surv(start, stop, event) ~ 1, options))
  fit <- do.call(coxph, c(Surv(start, stop, event) ~ age + transplant, options, eps = 1e-11, toler.chol = 1e-13))
  rows <- some(length(km$time))
  std_error <- if (isFALSE(km$logse)) km$std.err else km$std.err * km$surv
  c(case, list(rows = rows - 1, censored = km$n.censor, std_error = std_error[rows], cov = unname(vcov(fit))))
}
subject_cases <- list(
  list(recurrent = FALSE), list(recurrent = FALSE, robust = TRUE), list(recurrent = FALSE, weights = 1),
  list(recurrent = FALSE, weights = 1.7), list(recurrent = TRUE), list(recurrent = TRUE, robust = FALSE),
  list(recurrent = TRUE, weights = 1)
)

with_ties <- function(f, cases) {
  do.call(c, lapply(c("efron", "breslow"), function(ties) lapply(cases, function(one) f(c(one, ties = ties)))))
}
jsonlite::write_json(
  list(
    source = paste("R survival", packageVersion("survival")), coxph = with_ties(cox, cox_cases),
    robust_score = c(with_ties(robust_score, robust_score_cases), with_ties(offset_score, offset_cases)),
    by_subject = lapply(subject_cases, by_subject),
    lone_row = lone_row(case("lung", "Surv(time, status) ~ age + factor(ph.ecog)")),
    survfit = lapply(curve_cases, curve), survdiff = lapply(difference_cases, difference), aareg = lapply(aalen_cases, aalen)
  ),
  "tests/reference/survival.json", digits = I(11), auto_unbox = TRUE, na = "null"
)
