# Runs the installed bvarsv, with two lags, on the first ROWS of its own US data.
# Usage: Rscript bvarsv.R FOLDER ROWS WARMUP DRAWS THIN SEED
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.integer(arguments[2:6])
keep <- function(values, name) writeBin(as.double(values), file.path(arguments[1], name))
data(usmacro, package = "bvarsv")
keep(t(usmacro), "data")
if (counts[1] > 0) {
  set.seed(counts[5])
  started <- proc.time()[["elapsed"]]
  fit <- bvarsv::bvar.sv.tvp(usmacro[seq_len(counts[1]), ], p = 2, nf = 1, nburn = counts[2],
                             nrep = counts[3] * counts[4], thinfac = counts[4], itprint = 1e9)
  keep(proc.time()[["elapsed"]] - started, "seconds")
  keep(fit$Beta.draws, "beta")
  keep(fit$H.draws, "covariances")
  keep(fit$fc.mdraws, "means")
  keep(fit$fc.vdraws, "triangles")
}
