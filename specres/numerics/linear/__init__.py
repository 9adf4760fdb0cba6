"""Least squares, REML, and the errors of linear functions."""
