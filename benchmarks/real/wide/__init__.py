"""Forecasts of hourly, daily, weekly, monthly, yearly and intermittent series, beside many peers."""
