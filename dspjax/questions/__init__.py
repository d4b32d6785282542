"""Analyses that make further fits (impacts, backtests, updates), and results as text or tables."""
