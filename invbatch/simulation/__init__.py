"""Playing demand against a way of ordering, for calibration and for the backtest."""
