"""Tail probabilities and critical values."""
