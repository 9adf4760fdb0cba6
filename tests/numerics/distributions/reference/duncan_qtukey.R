# Writes duncan_qtukey.csv: Rscript duncan_qtukey.R. qtukey fails for much wider spans.
grid <- expand.grid(span = 2:15, df = c(5, 12, 60, Inf), alpha = c(0.05, 0.01))
grid$range <- round(qtukey((1 - grid$alpha)^(grid$span - 1), grid$span, grid$df), 6)
write.csv(grid, "duncan_qtukey.csv", row.names = FALSE, quote = FALSE)
