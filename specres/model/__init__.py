"""Private. The only code that reads a statsmodels fit: roles, adjusted means, error terms."""
