"""Tests of pairs, letters and groups."""
