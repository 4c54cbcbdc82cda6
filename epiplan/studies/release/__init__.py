"""`release`, and the questions around it."""
