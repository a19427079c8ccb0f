"""Files of daily bars."""
