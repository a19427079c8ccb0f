"""The commands that study daily files."""
