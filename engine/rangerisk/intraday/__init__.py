"""One open session's kernels: the screen, the measures and the monitor."""
