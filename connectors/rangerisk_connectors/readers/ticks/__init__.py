"""Ticks, from files and from messages."""
