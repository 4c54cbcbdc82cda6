"""Optimal control on CasADi."""
