"""Tails, VaR and ES, and limits."""
