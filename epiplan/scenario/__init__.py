"""Scenario files, and how their tables become models and problems."""
