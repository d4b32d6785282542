"""Forecasts of series from half-hourly to yearly, beside many peers."""
