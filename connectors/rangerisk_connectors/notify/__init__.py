"""Alerts sent to people and their tools."""
