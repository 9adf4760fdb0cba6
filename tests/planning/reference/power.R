# Rscript power.R > power.csv
cases <- expand.grid(
  difference = c(0.2, 1, 2.5), power = c(0.8, 0.95), alpha = c(0.05, 0.001),
  type = c("two.sample", "paired"), stringsAsFactors = FALSE
)
for (i in seq_len(nrow(cases))) {
  case <- cases[i, ]
  # A paired test takes the standard deviation of a difference between two plots.
  test <- function(...) power.t.test(
    delta = case$difference, sd = if (case$type == "paired") sqrt(2) else 1,
    sig.level = case$alpha, type = case$type, strict = TRUE, ...
  )
  cases$n[i] <- ceiling(test(power = case$power, tol = 1e-9)$n)
  cases$reached[i] <- test(n = cases$n[i])$power
}
write.csv(cases, row.names = FALSE)
