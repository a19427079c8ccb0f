"""Backtests, comparisons and the morning report as one offline page each."""
