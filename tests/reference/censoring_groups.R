# Rscript tests/reference/censoring_groups.R: Fine and Gray's model with censoring groups and strata.
library(survival)
library(cmprsk)
d <- as.data.frame(jsonlite::read_json("tests/reference/competing.json", simplifyVector = TRUE)$data)
d$many <- seq_len(nrow(d)) %% 12
grouped <- function(time, group) {
  fit <- crr(d[[time]], d$status, model.matrix(~ g + x, d)[, -1], cengroup = d[[group]], gtol = 1e-12, maxiter = 50)
  list(coef = unname(fit$coef), var = unname(fit$var), predicted = unname(unclass(predict(fit, c(1, 0, -1)))))
}
out <- list()
for (time in c("exact", "tied")) for (group in c("g", "s", "many")) out[[paste(time, group)]] <- grouped(time, group)
rows <- finegray(Surv(exact, factor(status)) ~ g + x + s + strata(s), d, etype = "1")
out$strata <- unname(coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ g + x + strata(s), rows, weights = fgwt)))
jsonlite::write_json(out, "tests/reference/censoring_groups.json", digits = NA)
