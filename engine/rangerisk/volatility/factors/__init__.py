"""What `argarch-har` lays over its recursion: a long-memory forecast, and one file for each factor."""
