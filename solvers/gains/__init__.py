"""Solvers for the gain schedule."""
