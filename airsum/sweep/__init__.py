"""Monte Carlo runs of the symbol-level model over a grid of configs."""

from airsum.sweep.grid import make_grid
from airsum.sweep.runner import run_points
from sdr.grid.points import Point

__all__ = ["Point", "make_grid", "run_points"]
