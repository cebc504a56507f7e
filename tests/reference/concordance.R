# Writes concordance.json: the concordance in R of Cox fits to the odd rows, on those and on the
# even rows. Run from the repository's root with Rscript.
library(survival)
case <- function(data, formula, ...) list(data = data, formula = formula, ...)
run <- function(case) {
  d <- read.csv(file.path("data", paste0(case$data, ".csv")))
  d$w <- (1 + seq_len(nrow(d)) %% 3) / 1.7
  train <- d[c(TRUE, FALSE), ]
  test <- d[c(FALSE, TRUE), ]
  args <- list(as.formula(case$formula), data = train, model = TRUE, x = TRUE)
  if (!is.null(case$weights)) args$weights <- train[[case$weights]]
  fit <- do.call(coxph, args)
  both <- function(found) c(found$concordance, sqrt(found$var))
  case$own <- both(concordance(fit))
  if (is.null(case$cluster)) {
    case$new <- both(concordance(fit, newdata = test))
  } else {
    test$risk <- predict(fit, test)
    scored <- update(as.formula(case$formula), . ~ risk)
    case$new <- both(do.call(concordance, list(scored, test, cluster = test[[case$cluster]],
                                               reverse = TRUE)))
  }
  case
}
cases <- list(
  case("lung", "Surv(time, status) ~ age + sex + ph.ecog + wt.loss"),
  case("lung", "Surv(time, status) ~ sex"),
  case("lung", "Surv(time, status) ~ age + ph.ecog + strata(sex)"),
  case("lung", "Surv(time, status) ~ age + sex", weights = "w"),
  case("lung", "Surv(time, status) ~ age + sex + cluster(inst)", cluster = "inst"),
  case("lung", "Surv(age, age + time / 256, status) ~ sex + ph.karno"),
  case("lung", "Surv(age, age + time / 256, status) ~ ph.karno + strata(sex)", weights = "w"),
  case("pbc", "Surv(time, status == 2) ~ age + log(bili) + albumin + factor(stage)"),
  case("pbc", "Surv(time, status == 2) ~ age + log(bili) + strata(edema)")
)
jsonlite::write_json(lapply(cases, run), "tests/reference/concordance.json", auto_unbox = TRUE,
                     digits = 12, pretty = TRUE)
