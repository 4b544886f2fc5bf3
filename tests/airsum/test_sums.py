import threading

import numpy as np
import pytest
from scipy import sparse

import airsum
from sdr.config import load_config
from sdr.errors import InputError
from tests.sdr.sums.small import SETTINGS, arrays, nmse_db

slow = pytest.mark.slow
LIMITS_DB = {1: -27, 2: -36, 3: -45}


def hard_arrays(seed, shape=(8, 30_000)):
    rng = np.random.default_rng(seed)

    def normal():
        return rng.standard_normal(shape)

    yield "Gaussian", normal()
    yield "heavy-tailed", rng.standard_cauchy(shape)
    yield "alike", normal()[0] + 0.01 * normal()
    yield "APs far apart", normal() * rng.permutation(np.logspace(-6, 6, shape[0]))[:, None]
    yield "sparse", normal() * (rng.random(shape) < 1e-3)
    yield "values far apart", normal() * np.logspace(-6, 6, shape[1])
    yield "tiny", 1e-20 * normal()
    yield "huge and complex", 1e20 * (normal() + 1j * normal())
    yield "constant", np.ones(shape)
    yield "short and alike", normal()[0, :500] + 0.01 * normal()[:, :500]
    yield "one value", np.where(np.arange(np.prod(shape)).reshape(shape) == 77, 1.0, 0)


@pytest.mark.parametrize("layers", [pytest.param(1, marks=slow), 2, pytest.param(3, marks=slow)])
def test_sim_b210_reaches_its_figures_and_knows_its_error(layers):
    with airsum.open_simulation("sim-b210", {"ota.layers": layers}, seed=layers) as air:
        for kind, given in hard_arrays(layers):
            result = air.sum(given)
            assert result.contributors == tuple(range(1, 9))
            assert nmse_db(result, given) < LIMITS_DB[layers], kind
            assert result.error_db == pytest.approx(nmse_db(result, given), abs=3), kind


@slow
def test_a_million_values_take_the_same_air_time_for_any_number_of_aps():
    for aps in (1, 12):
        given = np.random.default_rng(aps).standard_normal((aps, 1000, 1000), np.float32)
        result = airsum.sum_over_air(given)
        assert result.sum.shape == (1000, 1000) and nmse_db(result, given) < -27
        assert result.air_time_s == pytest.approx(33 * 0.015528, abs=0.02)


@slow
@pytest.mark.parametrize("room", ["sim.doppler_hz=3", "ota.p_max_dbm=-45", "sim.wifi.duty=0.1"])
def test_in_a_worse_room_more_layers_are_no_worse_than_one(room):
    given, settings = arrays(1, frames=25), [*SETTINGS, room]
    one, three = (
        nmse_db(airsum.sum_over_air(given, overrides=[*settings, f"ota.layers={n}"]), given)
        for n in (1, 3)
    )
    assert three < one - 1


def test_one_testbed_takes_arrays_of_every_shape_and_type():
    with airsum.open_simulation(load_config("sim-b210", SETTINGS), seed=2) as air:
        for given in [
            [3, -1.0, True],
            [np.arange(24, dtype=np.uint8).reshape(2, 3, 4) + 200] * 3,
            [np.eye(5, dtype=np.float16), 1j * np.ones((5, 5)), np.tri(5).T],
            ([n, 2 * n, 1e300] for n in range(3)),
            [np.array([1, 2, 3], ">f4"), np.ma.array([4, 5, 6])],
        ]:
            given = list(given)
            exact = sum(
                np.asarray(each) + np.float64(0) * np.zeros(np.shape(each)) for each in given
            )
            result = air.sum(iter(given))
            assert (result.sum.shape, result.sum.dtype) == (exact.shape, exact.dtype)
            assert abs(result.sum - exact).max() < 0.1 * abs(exact).max()
        zeros = air.sum(np.zeros((2, 7, 1)))
        assert zeros.sum.tolist() == [[0]] * 7
        assert (zeros.contributors, zeros.air_time_s, zeros.error_db) == ((1, 2), 0, -np.inf)
        cancelling = air.sum([arrays(1)[0], -arrays(1)[0]])
        assert cancelling.error_db > 0
    assert "the simulated testbed" not in [thread.name for thread in threading.enumerate()]
    with pytest.raises(InputError, match="is closed"):
        air.sum([1, 2])


def test_a_faint_stretch_of_a_long_array_keeps_its_own_precision():
    given = arrays(1, frames=4)
    faint = slice(given.shape[1] // 2, None)
    given[:, faint] *= 1e-12
    error = airsum.sum_over_air(given, overrides=SETTINGS).sum - given.sum(axis=0)
    assert np.std(error[faint]) < 0.06 * np.std(given.sum(axis=0)[faint])


def test_a_seed_gives_the_same_sum():
    given = arrays(1, frames=2)
    first, again, other = (
        airsum.sum_over_air(given, "sim-b210", [*SETTINGS, "ota.layers=2"], seed).sum
        for seed in (5, 5, 6)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([[1, 2], [1, 2, 3], [4, 5, 6]], r"AP 1: has the shape \(2,\), but AP 2 has \(3,\)"),
        ([[1, 2], [1, np.nan]], r"AP 2: holds NaN at \[1\]"),
        ([[[1j, complex(0, -np.inf)]], [[1, 2]]], r"AP 1: holds infinity at \[0, 1\]"),
        ([[1], [1e301]], "AP 2: has a value past 1e"),
        ([[1], []], "AP 2: is empty"),
        ([["1"], [2]], "AP 1: holds text"),
        ([[1], None], "AP 2: holds a NoneType"),
        ([[[1, 2], [3]]], "AP 1: not an array"),
        ([sparse.eye(3)], "AP 1: .* give one dense array"),
        ([np.array(["2026"], "M8[Y]")], "AP 1: holds values of type datetime64"),
        ([np.ma.array([1, 2], mask=[0, 1])], "AP 1: has masked values"),
        ([np.broadcast_to(1, (10**5, 10**5))], "AP 1: has 10,000,000,000 values, and the limit"),
        ([], "vectors holds no arrays"),
        (np.zeros(5000), "more than 1024 arrays; give a list with one array for each AP"),
        ({"a": [1]}, "vectors is a dict"),
        (7, "vectors is a int"),
    ],
)
def test_bad_arrays_get_one_message_that_names_the_ap(given, words):
    with pytest.raises(InputError, match=words):
        airsum.sum_over_air(given)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"config": "usrp-b210"}, "on a bench, use airsum.open_cpu"),
        ({"config": 3}, "config is 3"),
        ({"overrides": 3}, "overrides is 3"),
        ({"overrides": {"ota.layers": 9}}, "ota.layers"),
        (
            {
                "overrides": {
                    "frame.subcarriers": 64,
                    "frame.data_symbols": 1,
                    "ota.streams": 1,
                    "frame.prefix_samples": 16,
                    "radio.clock": "internal",
                    "radio.sample_rate_hz": 2e6,
                }
            },
            "a frame holds only",
        ),
    ],
)
def test_a_config_that_cannot_add_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        airsum.sum_over_air([1, 2], **options)
