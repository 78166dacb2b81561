"""Says what to run: the options, the grid of cells, and configs."""
