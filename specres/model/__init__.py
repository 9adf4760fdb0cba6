"""One question put to a fitted trial: roles, adjusted means and the error that applies."""
