"""Fits a model to time series, and says how well the data decide each parameter."""
