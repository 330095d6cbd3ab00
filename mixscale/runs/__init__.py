"""One fit, grid or comparison as a tracked run with an output folder."""
