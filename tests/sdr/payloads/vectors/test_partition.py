import numpy as np
import pytest

from sdr.payloads.vectors.partition import Partition, amplitude


def some_array(rng):
    shape = tuple(rng.integers(1, 40, rng.integers(4)))
    values = rng.standard_cauchy(shape) * (rng.random(shape) < rng.choice([0.02, 1]))
    values = values + 1j * rng.standard_normal(shape) if rng.random() < 0.5 else values
    return np.asarray(
        values * 10.0 ** rng.choice([-310, -20, 0, 20, 290]), order=rng.choice(["C", "F"])
    )


@pytest.mark.parametrize("seed", range(60))
def test_an_array_comes_back_from_parts_of_at_most_unit_power(seed):
    rng = np.random.default_rng(seed)
    array, room = some_array(rng), int(rng.choice([7, 40, 5000]))
    partition = Partition(array.shape, array.dtype.kind == "c", room)
    parts, levels = partition.cut(array)
    assert parts.shape[1] <= room and len(levels) <= 32
    assert np.mean(abs(parts) ** 2, axis=1).max() <= 1 + 1e-5
    back = partition.join(parts, levels)
    assert (back.shape, back.dtype) == (array.shape, array.dtype)
    assert abs(back - array).max() <= 1e-5 * abs(array).max()


def test_parts_at_their_levels_add_up_to_the_sum():
    rng, partition = np.random.default_rng(1), Partition((5001,), False, 50)
    arrays = rng.standard_normal((3, 5001)) * [[1], [30], [1e-3]]
    arrays[1, :2500] = arrays[:, 4000:] = 0
    cuts, levels = zip(*map(partition.cut, arrays), strict=True)
    units = [
        max((n for n in each if n is not None), default=None) for each in zip(*levels, strict=True)
    ]
    total = np.zeros_like(cuts[0])
    for parts, own in zip(cuts, levels, strict=True):
        for index, part in enumerate(parts):
            section = partition.section_of(index)
            total[index] += part * amplitude(own[section], units[section])
    assert partition.join(total, units) == pytest.approx(arrays.sum(axis=0), abs=1e-4)


def test_a_lone_value_is_shared_out_over_the_parts_of_its_section():
    array = np.zeros(32 * 10 * 100)
    array[1234] = 5
    parts, levels = Partition(array.shape, False, 50).cut(array)
    assert [level is not None for level in levels] == [False, True] + [False] * 30
    assert np.mean(abs(parts[10:20]) ** 2, axis=1) == pytest.approx(1, rel=0.03)
