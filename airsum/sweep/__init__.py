"""Monte Carlo runs of the symbol-level model over a grid of configs."""

from airsum.sweep.grid import Point, make_grid
from airsum.sweep.runner import run_points

__all__ = ["Point", "make_grid", "run_points"]
