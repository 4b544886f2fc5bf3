import numpy as np
import pytest

from dsp.lanes import grid_to_lanes, lanes_to_grid
from dsp.sequences import known_phasors


def test_each_lane_lies_along_one_subcarrier():
    lanes, weights = known_phasors("lanes", 10, 2, 3), known_phasors("weights", 2, 5)
    grid = np.zeros((2, 8, 5), np.complex64)
    lanes_to_grid(lanes, weights, grid, first=1)
    wanted = np.einsum("rksu,sk->sruk", lanes.reshape(2, 5, 2, 3), weights).reshape(2, 6, 5)
    np.testing.assert_allclose(grid, np.pad(wanted, ((0, 0), (1, 1), (0, 0))), atol=1e-6)
    np.testing.assert_allclose(grid_to_lanes(grid, weights.conj(), 1, 2, 3), lanes, atol=1e-6)
    with pytest.raises(ValueError, match="does not take 9 symbols"):
        lanes_to_grid(lanes, weights, grid, first=3)
