# susieR at its defaults, for selection_sets.py: Rscript selection_susie.R X.csv Y.csv OUT.csv
# OUT has a row per response and feature: its probability, its sets (joined by ";") and the seconds.
files <- commandArgs(TRUE)
X <- as.matrix(read.csv(files[1], header = FALSE))
Y <- as.matrix(read.csv(files[2], header = FALSE))
rows <- lapply(seq_len(ncol(Y)), function(k) {
  seconds <- system.time(fit <- suppressMessages(susieR::susie(X, Y[, k])))[["elapsed"]]
  sets <- vapply(seq_len(ncol(X)), function(j) {
    paste(which(vapply(fit$sets$cs, function(set) j %in% set, TRUE)), collapse = ";")
  }, "")
  data.frame(response = k, probability = fit$pip, sets = sets, seconds = seconds)
})
write.csv(do.call(rbind, rows), files[3], row.names = FALSE)
