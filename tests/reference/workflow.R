# Rscript tests/reference/workflow.R: splitting, paths, landmark tables, pooling and validation.
library(survival)
set.seed(4)
n <- 30
base <- data.frame(id = 1:n, days = sample(2:12, n, TRUE), died = rbinom(n, 1, 0.6), wait = sample(c(NA, 0:12), n, TRUE))
visits <- data.frame(id = sample(n, 120, TRUE), day = sample(-1:12, 120, TRUE), value = sample(c(NA, 1:9), 120, TRUE))
visits <- visits[!duplicated(visits[1:2]) & !is.na(visits$value), ]
merged <- tmerge(base[c("id", "wait")], base, id = id, died = event(days, died), tx = tdc(wait))
merged <- tmerge(merged, visits, id = id, value = tdc(day, value))
cuts <- survSplit(Surv(days, died) ~ id, base, cut = c(3, 6, 12), episode = "period")

patients <- with(jasa, data.frame(accept = accept.dt, tx = tx.date, end = fu.date, died = fustat))
cox <- coxph(Surv(start, stop, event) ~ age + transplant, heart)
path <- heart[heart$id == 4, ]
path$stop[2] <- 1000
along <- summary(survfit(cox, path, id = id), times = c(20, 100, 500))

landmarks <- summary(survfit(Surv(time, status) ~ sex, lung), times = c(100, 365, 730))
data <- lung[c("time", "status", "age", "meal.cal", "ph.ecog")]
data$ph.ecog <- factor(pmin(data$ph.ecog, 2))
imputed <- mice::mice(data, m = 5, printFlag = FALSE, seed = 1)
fits <- with(imputed, coxph(Surv(time, status) ~ age + meal.cal + ph.ecog))
pooled <- mice::pool(fits)$pooled
terms <- Surv(time, status) ~ trt + celltype + karno + diagtime + age + prior
checked <- rms::validate(rms::cph(terms, veteran, x = TRUE, y = TRUE), B = 1000)
out <- list(
  base = base, visits = visits, merged = as.data.frame(merged)[c("id", "tstart", "tstop", "died", "tx", "value")],
  cuts = cuts, patients = patients, along = along$surv,
  landmarks = landmarks[c("n.risk", "surv", "lower", "upper")],
  imputed = mice::complete(imputed, "long")[c(".imp", "meal.cal", "ph.ecog")],
  pooled = pooled[c("estimate", "t", "df", "fmi")],
  optimism = unname(checked[c("Dxy", "Slope"), "optimism"] / c(2, 1))
)
jsonlite::write_json(out, "tests/reference/workflow.json", digits = NA, dataframe = "columns", na = "null")
