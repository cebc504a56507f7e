# Rscript tests/reference/nested.R: tests of nested Cox models, and restricted means by group.
library(survival)
test <- function(data, response, sides) {
  fits <- lapply(sides, function(side) coxph(as.formula(paste(response, "~", side)), get(data)))
  table <- do.call(anova, fits)
  list(data = data, response = response, sides = sides, llf = table[[1]],
       statistic = table[[2]][-1], df = table[[3]][-1], p_value = table[[4]][-1])
}
ns <- splines::ns
means <- summary(survfit(Surv(time, status) ~ sex, lung), rmean = 500)$table
writeLines(jsonlite::toJSON(list(
  anova = list(
    test("lung", "Surv(time, status)", c("1", "age", "age + sex", "age * sex")),
    test("pbc", "Surv(time, status == 2)",
         c("age + strata(sex)", "ns(age, 3) + strata(sex)", "ns(age, 3) + factor(edema) + strata(sex)"))
  ),
  rmst = list(estimate = means[, "rmean"], std_error = means[, "se(rmean)"])
), digits = NA, auto_unbox = TRUE, pretty = TRUE), "tests/reference/nested.json")
