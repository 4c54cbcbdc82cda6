"""The one shape of a result, and the ways to show and store it."""
