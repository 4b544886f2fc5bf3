"""What sweeps and campaigns share: the grid of points, intervals, files and plots. Internal."""
