"""Estimates and their uncertainty, by least squares or REML, once for each fit."""
