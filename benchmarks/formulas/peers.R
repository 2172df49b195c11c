# Usage: Rscript peers.R mice TABLE, or Rscript peers.R mgcv TABLE. Prints numbers.
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[2])
if (arguments[1] == "mice") {
  filled <- mice::mice(table, m = 20, seed = 0, printFlag = FALSE)
  pooled <- summary(mice::pool(lapply(mice::complete(filled, "all"), function(d) lm(lwage ~ ., d))))
  cat(unlist(pooled[pooled$term == "educ", c("estimate", "std.error")]))
} else {
  terms <- sprintf("s(%s, bs = 'ts', k = 7)", grep("^x", names(table), value = TRUE))
  for (run in split(table, table$run)) {
    fit <- mgcv::bam(reformulate(terms, "y"), data = run[run$train == 1, ])
    test <- run[run$train == 0, ]
    listed <- summary(fit)$s.table[, "p-value"] < 0.05
    cat(mean((test$y - predict(fit, test))^2), listed[1] && sum(listed) == 1, "\n")
  }
}
