"""`fit` and `predict`, and the algorithms behind them, each written once for every backend."""
