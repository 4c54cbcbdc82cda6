"""`distancing`, and how its answer is shown."""
