"""Closed-loop testing, and the best use of a budget of tests."""
