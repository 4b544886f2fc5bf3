import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.layers import WRAPPED_POWER, blend, dither_of, plan_layers, refine, wrapped_layers
from dsp.units import to_db

SIZE, CHECKS, ERROR = 6000, 96, 1e-3


def errors_db(aps, layers, *, worse=1.0, noisier=None, seed=1, first_error=None):
    """Of the first layer and of all, for radios that are `worse` times as bad as planned.

    If `noisier` is given, it takes the place of that in the wrapped layers.
    """
    rng, noise = np.random.default_rng(seed), ERROR * aps * WRAPPED_POWER
    values = complex_normal(rng, (aps, SIZE)) / aps**0.5
    plan = plan_layers(layers, ERROR, noise)
    dithers = np.array([dither_of(ap, layers, SIZE + CHECKS) for ap in range(aps)])
    wrapped = (wrapped_layers(values, plan.steps, dithers) - dithers).sum(axis=0)
    wrapped += ((noisier or worse) * noise) ** 0.5 * complex_normal(rng, wrapped.shape)
    if first_error is None:
        first_error = (worse * ERROR) ** 0.5 * complex_normal(rng, (SIZE,))
    refined = refine(values.sum(axis=0) + first_error, wrapped, plan)
    left = refined.values - values.sum(axis=0)
    return to_db(np.mean(abs(first_error) ** 2)), to_db(np.mean(abs(left) ** 2)), refined, plan


@pytest.mark.parametrize(("aps", "layers"), [(1, 4), (2, 3), (8, 2), (8, 5), (32, 3)])
def test_the_error_is_that_of_independent_linear_measurements(aps, layers):
    """While nothing unwraps wrongly, the precisions of all layers add up."""
    _, left_db, refined, plan = errors_db(aps, layers)
    closed_form_db = -to_db(1 / ERROR + np.sum(plan.steps**2) / plan.noise)
    assert left_db == pytest.approx(closed_form_db, abs=0.4)
    assert to_db(refined.error) == pytest.approx(left_db, abs=0.5)
    assert to_db(plan.error_left(ERROR)) == pytest.approx(left_db, abs=0.4)


@pytest.mark.parametrize(("aps", "gain_db"), [(2, 16), (8, 11), (32, 6.5), (128, 2.5)])
def test_each_layer_gains(aps, gain_db):
    first_db, left_db, *_ = errors_db(aps, 3)
    assert first_db - left_db > 2 * gain_db


@pytest.mark.parametrize("seed", range(60))
def test_layers_never_do_harm_however_wrong_the_plan_is(seed):
    rng = np.random.default_rng(seed)
    aps, layers = int(2 ** rng.uniform(0, 8)), int(rng.integers(2, 5))
    worse, noisier = 10 ** rng.uniform(-0.7, 2, 2)
    first_db, left_db, *_ = errors_db(aps, layers, worse=worse, noisier=noisier, seed=seed)
    assert left_db < first_db + 0.3


@pytest.mark.parametrize("worse", [0.2, 1, 2.5])
def test_the_layers_show_how_wrong_the_plan_was(worse):
    assert errors_db(8, 3, worse=worse)[2].surprises[0] == pytest.approx(worse, rel=0.1)


def test_steps_that_allow_for_a_worst_frame_mend_it():
    rng, plan = np.random.default_rng(3), plan_layers(3, ERROR, 1e-3, worst=30 * ERROR)
    exact = complex_normal(rng, (SIZE,))
    wrapped = wrapped_layers(exact, plan.steps, np.zeros((2, SIZE + CHECKS)))
    wrapped += 1e-3**0.5 * complex_normal(rng, wrapped.shape)
    first = exact + (30 * ERROR) ** 0.5 * complex_normal(rng, (SIZE,))
    assert np.mean(abs(refine(first, wrapped, plan).values - exact) ** 2) < ERROR


def test_a_few_large_errors_are_removed_like_many_small_ones():
    spikes = np.zeros(SIZE, complex)
    spikes[[5, 900, 901]] = (ERROR * SIZE / 3) ** 0.5
    assert errors_db(8, 3, first_error=spikes)[1] == pytest.approx(errors_db(8, 3)[1], abs=0.5)


def test_entries_that_are_known_to_be_hit_are_passed_over():
    rng, plan = np.random.default_rng(2), plan_layers(2, ERROR, 1e-3)
    exact, hit = complex_normal(rng, (SIZE,)), np.arange(SIZE) < SIZE // 4
    wrapped = wrapped_layers(exact, plan.steps, np.zeros((1, SIZE)))
    wrapped += np.sqrt(1e-3 + 5.0 * hit) * complex_normal(rng, wrapped.shape)
    first = exact + ERROR**0.5 * complex_normal(rng, (SIZE,))
    left = refine(first, wrapped, plan, 5.0 * hit[None]).values - exact
    expected = ERROR / 4 + 0.75 / (1 / ERROR + plan.steps[0] ** 2 / 1e-3)
    assert np.mean(abs(left) ** 2) == pytest.approx(expected, rel=0.1)


def test_dithered_layers_of_equal_values_add_up_in_power():
    values = np.full(SIZE, 0.3 + 0.1j)
    total = sum(wrapped_layers(values, np.array([7.0]), dither_of(ap, 2, SIZE)) for ap in range(16))
    assert np.mean(abs(total) ** 2) == pytest.approx(16 * WRAPPED_POWER, rel=0.05)


@pytest.mark.parametrize("harmful", [1.0, 0.3, 0.01])
@pytest.mark.parametrize("share", [0.01, 0.4, 0.95])
def test_the_blend_is_the_best_of_all_weights(share, harmful):
    weights = np.linspace(0, 1.5, 150_001)
    harms = (1 - weights * (1 - share)) ** 2 * harmful + weights**2 * share * (1 - share)
    weight, left = blend(share, share, harmful)
    assert (weight, left) == pytest.approx((weights[harms.argmin()], harms.min()), abs=1e-4)
    assert left < harmful
