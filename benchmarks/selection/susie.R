# susieR with room for L effects: Rscript selection/susie.R X.float64 Y.csv OUT.csv L
# OUT has a row per response and feature: its probability, its sets (joined by ";") and the seconds.
files <- commandArgs(TRUE)
Y <- as.matrix(read.csv(files[2], header = FALSE))
X <- matrix(readBin(files[1], "double", file.size(files[1]) / 8), nrow(Y))
L <- as.integer(files[4])
rows <- lapply(seq_len(ncol(Y)), function(k) {
  seconds <- system.time(fit <- suppressMessages(susieR::susie(X, Y[, k], L)))[["elapsed"]]
  sets <- vapply(seq_len(ncol(X)), function(j) {
    paste(which(vapply(fit$sets$cs, function(set) j %in% set, TRUE)), collapse = ";")
  }, "")
  data.frame(response = k, probability = fit$pip, sets = sets, seconds = seconds)
})
write.csv(do.call(rbind, rows), files[3], row.names = FALSE)
