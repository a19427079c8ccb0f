"""One file for each kind of alert: its id, its figures and its message. Layers above decide when."""
