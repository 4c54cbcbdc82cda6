"""One function for each command: read the input, pose the problem, call a solver."""
