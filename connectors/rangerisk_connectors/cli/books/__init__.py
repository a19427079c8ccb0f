"""The commands for books: imports, standings and the desk's questions."""
