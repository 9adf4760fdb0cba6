"""Statistics of residuals, and their simulated null distributions."""
