"""Fits, plans and backtests, in words and as pages."""
