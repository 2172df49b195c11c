# cv.glmnet, for families/glmnet.py: Rscript families/glmnet.R FOLDER FAMILY ALPHA
# Each subfolder holds one problem. It gains the coefficients at lambda.min, and the seconds.
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
fit <- function(folder) {
  read <- function(name) as.matrix(read.csv(file.path(folder, name), header = FALSE))
  X <- read("X")
  y <- drop(read("y"))
  if (given[2] == "cox") y <- do.call(survival::Surv, unname(as.data.frame(y)))
  offset <- if (file.exists(file.path(folder, "offset"))) drop(read("offset"))
  set.seed(0)
  seconds <- system.time(found <- suppressWarnings(
    cv.glmnet(X, y, family = given[2], offset = offset, nfolds = 5, alpha = as.numeric(given[3]))
  ))[["elapsed"]]
  b <- coef(found, s = "lambda.min")
  b <- as.matrix(if (is.list(b)) do.call(cbind, b) else b)
  write.table(rbind(seconds, b), file.path(folder, "fit"), row.names = FALSE, col.names = FALSE)
}
folders <- list.dirs(given[1], recursive = FALSE)
for (folder in c(folders[1], folders)) fit(folder)  # the first run loads its code
