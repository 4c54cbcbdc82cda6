"""Fitting models to case counts."""
