"""Solvers for phased release."""
