# susie_rss on each region: Rscript selection/zscores.R FOLDER
# FOLDER has regions.csv (n, own) and, for row k, k.float64 with z and then R. It gets out.csv, with
# a row per region and variant: its probability, its sets (joined by ";") and the seconds.
folder <- commandArgs(TRUE)[1]
regions <- read.csv(file.path(folder, "regions.csv"))
invisible(loadNamespace("susieR"))
rows <- lapply(seq_len(nrow(regions)), function(k) {
  file <- file.path(folder, paste0(k, ".float64"))
  both <- matrix(readBin(file, "double", file.size(file) / 8), regions$p[k])
  fit <- list(pip = rep(0, nrow(both)))  # what is left if susieR stops with an error
  seconds <- system.time(try(fit <- suppressWarnings(suppressMessages(susieR::susie_rss(
    both[, 1], both[, -1], regions$n[k], estimate_residual_variance = regions$own[k] == 1
  )))))[["elapsed"]]
  sets <- vapply(seq_len(nrow(both)), function(j) {
    paste(which(vapply(fit$sets$cs, function(set) j %in% set, TRUE)), collapse = ";")
  }, "")
  data.frame(response = k, probability = fit$pip, sets = sets, seconds = seconds)
})
write.csv(do.call(rbind, rows), file.path(folder, "out.csv"), row.names = FALSE)
