# cv.glmnet, for map/glmnet.py: Rscript map/glmnet.R FOLDER FAMILY FOLDS REPEATS
# FOLDER holds raw arrays. Prints the median seconds and the number of features at lambda.min.
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
read <- function(name) {
  path <- file.path(given[1], name)
  readBin(path, "double", file.size(path) / 8)
}
y <- read("y")
X <- if (file.exists(file.path(given[1], "indptr"))) {
  sparseMatrix(read("indices"), p = read("indptr"), x = read("X"), index1 = FALSE)
} else {
  matrix(read("X"), nrow = length(y))
}
set.seed(0)
invisible(cv.glmnet(matrix(rnorm(300), 100), rep(0:1, 50), family = given[2]))  # loads its code
seconds <- numeric(given[4])
for (i in seq_along(seconds)) {
  seconds[i] <- system.time(
    fit <- cv.glmnet(X, y, family = given[2], nfolds = as.integer(given[3]))
  )[["elapsed"]]
}
cat(median(seconds), fit$nzero[fit$index[1]])
