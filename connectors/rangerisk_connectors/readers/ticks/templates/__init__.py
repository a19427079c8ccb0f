"""A short cut for messages that are written like earlier ones. It gives what the general decoder gives."""
