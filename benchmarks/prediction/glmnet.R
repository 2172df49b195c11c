# cv.glmnet's held-out linear predictors: Rscript prediction/glmnet.R FOLDER FAMILY ALPHA...
# FOLDER has X (float64, by column), y.csv and test.csv, the rows to hold out.
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
read <- function(name) drop(as.matrix(read.csv(file.path(given[1], name), header = FALSE)))
y <- read("y.csv")
test <- read("test.csv") == 1
X <- matrix(readBin(file.path(given[1], "X"), "double", file.size(file.path(given[1], "X")) / 8), length(test))
y <- if (given[2] == "cox") survival::Surv(y[!test, 1], y[!test, 2]) else y[!test]
invisible(cv.glmnet(matrix(rnorm(200), 50), rnorm(50)))  # loads its code
for (alpha in given[-(1:2)]) {
  set.seed(0)
  seconds <- system.time(fit <- suppressWarnings(
    cv.glmnet(X[!test, ], y, family = given[2], alpha = as.numeric(alpha))
  ))[["user.self"]]
  linear <- matrix(predict(fit, X[test, , drop = FALSE], s = "lambda.min"), sum(test))
  write.table(rbind(seconds, linear), file.path(given[1], alpha), row.names = FALSE, col.names = FALSE)
}
