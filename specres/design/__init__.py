"""What was laid out. The only code that reads statsmodels, patsy or formulaic objects."""
