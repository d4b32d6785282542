# Times one installed R package on the data in a folder, and leaves the results there.
# Usage: Rscript peers.R FOLDER trend|regression|shrinkTVP WARMUP DRAWS CHAINS
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
job <- arguments[2]
counts <- as.integer(arguments[3:5])
data <- read.csv(file.path(folder, "data.csv"))

fit <- function(warmup, draws) {
  if (job == "shrinkTVP") {
    shrinkTVP::shrinkDTVP(y ~ ., data, niter = warmup + draws, nburn = warmup,
                          display_progress = FALSE)
    return(NULL)
  }
  spec <- if (job == "regression") {
    dsp::dsp_spec(family = "gaussian", model = "regression", D = 1,
                  X = cbind(1, as.matrix(data[-1])))
  } else {
    dsp::dsp_spec(family = "gaussian", model = "smoothing", D = 2)
  }
  output <- dsp::dsp_fit(data$y, spec, nsave = draws, nburn = warmup, nskip = 0,
                         computeDIC = FALSE, verbose = FALSE)$mcmc_output
  matrix(output[[if (job == "regression") "beta" else "mu"]], nrow = draws)
}

set.seed(1)
invisible(fit(10, 10))  # loads and byte-compiles outside the timing
started <- proc.time()[["elapsed"]]
chains <- lapply(seq_len(counts[3]), function(chain) fit(counts[1], counts[2]))
writeLines(format(proc.time()[["elapsed"]] - started), file.path(folder, "seconds"))
writeBin(as.double(unlist(lapply(Filter(length, chains), t))), file.path(folder, "draws"))
