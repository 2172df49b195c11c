# lme4's fit: Rscript clusters/lme4.R TABLE.csv FORMULA FAMILY OUT.csv [profile]
suppressMessages(library(lme4))
given <- commandArgs(TRUE)
table <- read.csv(given[1])
seconds <- system.time(fit <- suppressWarnings(if (given[3] == "gaussian") {
  lmer(as.formula(given[2]), table)
} else {
  glmer(as.formula(given[2]), table, given[3], control = glmerControl("bobyqa"))
}))[["user.self"]]
fixed <- coef(summary(fit))[-1, , drop = FALSE]
sds <- sapply(VarCorr(fit), attr, "stddev")
ends <- matrix(NA, length(sds), 2)
if (length(given) > 4) ends <- suppressWarnings(confint(fit, devmatchtol = 1e-3, seq_along(sds), quiet = TRUE))
write.csv(data.frame(
  name = c(rownames(fixed), names(VarCorr(fit))), estimate = c(fixed[, 1], sds),
  se = c(fixed[, 2], sds * NA), lower = c(fixed[, 1] * NA, ends[, 1]),
  upper = c(fixed[, 1] * NA, ends[, 2]), seconds = seconds
), given[4], row.names = FALSE)
