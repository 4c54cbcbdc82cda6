"""`fit`, `backtest` and `batch`."""
