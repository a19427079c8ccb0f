"""A short cut for plain JSON ticks, which gives what the general decoder gives."""
