"""Start-up, the running service and its outputs."""
