# Writes dunnett_mvtnorm.csv: Rscript dunnett_mvtnorm.R (a few minutes).
# With the argument one-sided, it writes dunnett_mvtnorm_one_sided.csv.
# test_dunnett.py builds the same correlation matrices.
library(mvtnorm)
set.seed(1)

lattice <- function(m, side, weight) {
  row <- (seq_len(m) - 1) %/% side
  column <- (seq_len(m) - 1) %% side
  cov2cor(diag(m) + 1 + weight * (outer(row, row, "==") + outer(column, column, "==")))
}
serial <- function(m, rho) rho^abs(outer(seq_len(m), seq_len(m), "-"))
sandwich <- function(m, blocks) {
  errors <- sin(outer(seq_len(m + 1), seq_len(blocks))^2)
  cov(t(errors[-1, ]) - errors[1, ]) |> cov2cor()
}

cases <- list(
  lattice_8 = lattice(8, 3, 0.3), lattice_30 = lattice(30, 6, 0.2),
  serial_6 = serial(6, -0.7), serial_30 = serial(30, 0.9),
  sandwich_7_5 = sandwich(7, 5), sandwich_30_4 = sandwich(30, 4),
  sandwich_30_20 = sandwich(30, 20)
)
one_sided <- identical(commandArgs(TRUE), "one-sided")
points <- list(c(if (one_sided) -0.6 else 1.5, 4), c(2.2, 60), c(3.2, 20))
rows <- NULL
for (name in names(cases)) for (point in points) {
  corr <- cases[[name]]
  limit <- rep(point[1], nrow(corr))
  inside <- pmvt(if (one_sided) limit - Inf else -limit, limit, df = point[2], corr = corr,
                 algorithm = GenzBretz(maxpts = 1e6, abseps = 1e-5))
  rows <- rbind(rows, data.frame(case = name, t = point[1], df = point[2],
                                 p = round(1 - inside[1], 8),
                                 error = signif(attr(inside, "error"), 2)))
}
file <- if (one_sided) "dunnett_mvtnorm_one_sided.csv" else "dunnett_mvtnorm.csv"
write.csv(rows, file, row.names = FALSE, quote = FALSE)
