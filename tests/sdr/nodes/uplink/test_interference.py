"""Simulated uplinks, with a burst of noise from one direction added to the CPU's samples."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest

from dsp.arrays import power
from dsp.fading import complex_normal
from dsp.units import from_db, to_db
from sdr.config import load_config
from sdr.monitoring.health.prediction import Predictor
from sdr.nodes.cpu.processor import Processor
from sdr.payloads.cellfree.payload import CellFree
from sdr.payloads.cellfree.scoring import Score
from sdr.phy.sum_receiver import demodulate_sum
from sdr.results import Observer
from sdr.runs.columns import FRAME_COLUMNS, frame_row
from sim_backend.simulation import simulate
from tests.sdr.nodes.uplink.runs import Run

# One pilot symbol, four of the Gramian and sixteen of the matched filter.
SHORT = "frame.data_symbols=20", "access.snr_db=10", "aps.count=4"
CODED, NO_SPARES = "access.code_rate=1/2", "cpu.antennas=2"


class Uplinks(Observer):
    def __init__(self, *settings):
        self.testbed = load_config("sim-b210", [*SHORT, *settings], 1)
        payload, self.clean = CellFree(self.testbed), []
        self.layout, self._processor = payload.layout, Processor(payload)
        simulate(self.testbed, 6, [self])

    def on_result(self, result):
        self.clean.append(result)

    def hit(self, symbols, level_db):
        """The frames, with a burst over a range of symbols."""
        rng, length = np.random.default_rng(0), self.layout.ofdm.symbol_samples
        for result in self.clean:
            samples = result.frame.samples.copy()
            level = from_db(level_db) * power(samples[:, : self.layout.sum_samples]).mean()
            direction = np.exp(2j * np.pi * rng.random((len(samples), 1)))
            burst = direction * complex_normal(rng, (1, len(symbols) * length))
            samples[:, symbols.start * length : symbols.stop * length] += level**0.5 * burst
            yield replace(result.frame, samples=samples)

    def handled(self, *burst):
        return [self._processor.process(frame) for frame in self.hit(*burst)]

    def ignored(self, *burst):
        none = np.zeros(self.layout.sum_symbols, bool)
        with mock.patch("sdr.phy.sum_receiver.find_hits", return_value=none):
            return self.handled(*burst)

    def received(self, frame):
        contents = frame.contents
        amplitude = contents.pilot_amplitude * len(contents.contributors)
        return demodulate_sum(self.layout, frame.samples, contents.combiner, amplitude)


uplinks = cache(Uplinks)


def total(results):
    return sum((result.score for result in results), Score())


@pytest.mark.parametrize("symbols", [range(8, 12), range(2, 4)], ids=["filter", "gramian"])
def test_without_spare_antennas_the_code_corrects_what_is_weighed_down(symbols):
    link = uplinks(CODED, NO_SPARES)
    handled, ignored = total(link.handled(symbols, 5)), total(link.ignored(symbols, 5))
    assert ignored.bit_errors > 0.02 * ignored.bits
    assert handled.bit_errors <= total(link.clean).bit_errors + ignored.bit_errors / 20


def test_spare_antennas_reject_a_strong_burst():
    link, burst = uplinks(), (range(8, 12), 10)
    handled, ignored = total(link.handled(*burst)), total(link.ignored(*burst))
    assert handled.nmse_matched_filter_db < ignored.nmse_matched_filter_db - 9


@pytest.mark.parametrize("settings", [(), (CODED, NO_SPARES)])
def test_the_stated_interference_is_the_error_that_the_burst_leaves(settings):
    link, burst = uplinks(*settings), (range(8, 15), 0)
    for clean, result in zip(link.clean, link.handled(*burst), strict=True):
        before, after = link.received(clean.frame), link.received(result.frame)
        error = power(after.lanes - before.lanes)
        np.testing.assert_array_equal(after.interference_variance > 0, error > 0)
        assert result.interfered == 7 / 21
        relative = error.mean() / power(before.lanes).mean()
        assert to_db(result.interference / relative) == pytest.approx(0, abs=1.5)
        assert clean.interfered == clean.interference == 0
        row = dict(zip((column.name for column in FRAME_COLUMNS), frame_row(result), strict=True))
        assert (row["interfered"], row["interference"]) == (7 / 21, result.interference)


@pytest.mark.parametrize("scheme", ["capped", "balanced"])
def test_the_stated_errors_of_hit_entries_are_near_the_true_ones(scheme):
    link = uplinks() if scheme == "capped" else uplinks(f"ota.scheme={scheme}")
    for clean, result in zip(link.clean, link.handled(range(2, 8), -3), strict=True):
        before, after = clean.sums, result.sums
        of_gramian = power(after.gramian - before.gramian).sum() / after.gramian_noise.sum()
        change = power(after.matched_filter - before.matched_filter)
        of_rows = change.sum() / after.matched_filter_interference.sum()
        # The stated error is cautious in a symbol that is quieter than the frame's mean.
        assert -7 < to_db(of_gramian) < 3 and -7 < to_db(of_rows) < 3


def test_rejection_allows_for_symbols_that_are_far_louder_than_the_rest():
    link, burst = uplinks("ota.scheme=paper"), (range(1, 8), -10)
    handled, ignored = total(link.handled(*burst)), total(link.ignored(*burst))
    assert handled.nmse_gramian_db < ignored.nmse_gramian_db - 4


def test_a_hit_column_of_the_gramian_is_mended_from_its_mirror_image():
    link = uplinks(CODED, NO_SPARES)
    for clean, result in zip(link.clean, link.handled(range(1, 2), 10), strict=True):
        errors = power(result.sums.gramian - clean.sums.gramian).mean(axis=0)
        # The prior alone would leave an error as large as the entries' variance.
        against_prior = errors / clean.frame.contents.total["gramian_variance"]
        assert to_db(against_prior[1:, 0].mean()) < -5


def test_a_hit_pilot_spoils_neither_the_gain_nor_the_noise():
    link = uplinks()
    handled, ignored = link.handled(range(1), 10), link.ignored(range(1), 10)
    assert total(handled).nmse_matched_filter_db < total(link.clean).nmse_matched_filter_db + 2
    assert total(ignored).nmse_matched_filter_db > -15
    for clean, result in zip(link.clean, handled, strict=True):
        ratio = result.sums.matched_filter_noise / clean.sums.matched_filter_noise
        assert to_db(ratio.max()) < 1 and result.interfered == 1 / 21


def test_a_lightly_hit_pilot_still_shows_a_large_common_error():
    link, found = uplinks(), 0
    for clean, frame in zip(link.clean, link.hit(range(1), -10), strict=True):
        turned = link.received(replace(frame, samples=frame.samples * np.complex64(1j)))
        found += turned.interfered > 0
        assert abs(np.angle(np.vdot(link.received(clean.frame).lanes, turned.lanes))) < 0.05
    assert found >= len(link.clean) - 1  # The combiner may all but null one direction.


def test_the_predicted_error_rate_follows_the_hits():
    link = uplinks("access.snr_db=25")
    results, predictor = link.handled(range(9, 11), -10), Predictor(link.testbed)
    predicted = np.mean([predictor.error_rates(result)[0] for result in results])
    assert total(results).symbol_errors > 3 * total(link.clean).symbol_errors
    assert predicted == pytest.approx(total(results).figures()["ser"], rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "sim-b210-free",
        "sim-pluto sim.nodes.cpu.impairments.clock_error_ppm=-25",
        "sim-b210 ota.scheme=paper",
        "sim-b210 sim.profile=ideal sim.impairments.noise_figure_db=off",
        "sim-b210 ota.backoff_db=3 ota.p_max_dbm=20",
        "sim-b210 frame.subcarriers=64 frame.prefix_samples=16",
        "sim-b210 frame.subcarriers=2048 aps.count=2",
    ],
)
def test_the_radios_own_flaws_are_not_taken_for_interference(case):
    shares = []

    class Watched(Run):
        def on_result(self, result):
            shares.append(result.interfered)

    Watched(*case.split(), frames=10, seed=1)
    assert np.nanmean(shares) < 0.005
