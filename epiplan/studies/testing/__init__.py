"""`testing`, and how its answer is shown."""
