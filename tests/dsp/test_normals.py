import numpy as np
import pytest

from dsp.normals import fill_normal


@pytest.mark.parametrize("source", [np.random.SFC64, np.random.PCG64])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-7)])
def test_the_draws_and_the_state_after_them_are_numpys(source, dtype, tolerance):
    ours, numpys = (np.random.Generator(source(5)) for _ in range(2))
    for count in (0, 1, 7, 200_000):
        values = np.empty(count, dtype)
        fill_normal(ours, values, 3.0)
        np.testing.assert_allclose(values, 3 * numpys.standard_normal(count), rtol=tolerance)
        # This draw keeps half a word for the next, which must survive the Gaussian ones.
        assert ours.random(dtype=np.float32) == numpys.random(dtype=np.float32)
    assert values.min() < -3 * 3.7 and values.max() > 3 * 3.7  # Both tails were reached.
