"""`gains`, and how its answer is shown."""
