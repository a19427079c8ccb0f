"""Feeds with no broker: a websocket, or standard input."""
