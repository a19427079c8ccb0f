"""Calendars, ticks, bars and splits."""
