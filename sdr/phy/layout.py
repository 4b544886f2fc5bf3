"""The frame: where everything lies in time and frequency. Every node derives it from the config.

    | beacon | guard | roll call | common pilot | payload | roll call | service slot | lead-in |
                                 '------------------- the uplink --------------------'

The uplink answers an earlier beacon, so that the turnaround gap is not idle air. The service slot
holds a few APs' probes or one AP's sounding. With live users an access slot follows the beacon,
where it helps to fill that gap. The opening roll call lies in the APs' lead-in. Only with more APs
than one symbol can call does the frame grow.

With control by air, the CPU's control symbols follow the beacon at once, and one node's control
slot comes last before the guard. They too help to fill the gap.
"""

import copy
import math
from typing import Self

import numpy as np

from dsp.arrays import Complex, Real
from dsp.channel_estimation import Pilots, delay_basis
from dsp.lanes import grid_to_lanes, lanes_to_grid
from dsp.ofdm import Ofdm
from dsp.sequences import known_phasors
from dsp.units import from_db
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.phy.band import used_subcarriers
from sdr.phy.beacon import Beacon
from sdr.phy.control_channel import ControlChannel
from sdr.phy.lead_in import lead_in_samples
from sdr.phy.roll_call import RollCall
from sdr.phy.sounding import Sounder
from sdr.radio import Settings

_GUARD = 96  # samples for a radio's switch and filters to settle
_SPARE = 96  # entries of each wrapped layer, which show its own noise


class Layout:
    """Lengths and positions are in samples of the CPU's clock, counted from a beacon's start.

    One block of the payload fills `lanes` subcarriers for `uses` symbols, on every stream. A frame
    holds as many blocks as come nearest to `frame.data_symbols`, and at least `fewest_blocks`.

    Layers share those symbols out, as a longer frame would follow a moving channel less well. The
    frame then has one lane on each subcarrier, and `layers.py` folds the payload's own into those.
    """

    def __init__(self, testbed: Testbed, lanes: int, uses: int, fewest_blocks: int = 1) -> None:
        self._testbed, frame = testbed, testbed.frame
        self.sample_rate_hz = testbed.radio.sample_rate_hz
        self.streams = testbed.streams
        self.ofdm = ofdm = Ofdm(frame.subcarriers, frame.prefix_samples, used_subcarriers(testbed))
        self.basis = delay_basis(ofdm, frame.longest_echo_s * self.sample_rate_hz)
        if len(self.basis) >= ofdm.used:
            raise InputError(
                f"frame.longest_echo_s is too long to estimate a channel on {ofdm.used} "
                "subcarriers; lower it, or raise frame.subcarriers"
            )
        self.beacon = Beacon(ofdm, self.basis, testbed.cpu.antennas)
        self.sounders = {
            antennas: Sounder(ofdm, self.basis, antennas, frame.latency_samples)
            for antennas in set(testbed.ap_antennas)
        }
        self.pilots = Pilots(ofdm, self.basis, self.streams, "uplink")
        """Both the common pilot and the probes."""

        self.layers = layers = testbed.ota.layers
        rounds = max(round(frame.data_symbols / uses), math.ceil(fewest_blocks * lanes / ofdm.used))
        self.blocks = rounds * ofdm.used // lanes
        self._blocks, self._lanes, self._uses, self._rounds = self.blocks, lanes, uses, rounds
        if layers > 1:
            spare = min(_SPARE, ofdm.used // 2) // self.streams
            symbols = max(
                rounds * uses // layers, -(-(fewest_blocks * lanes * uses + spare) // ofdm.used)
            )
            self.blocks = (symbols * ofdm.used - spare) // (lanes * uses)
            self._blocks, self._lanes, self._uses, self._rounds = ofdm.used, 1, layers * symbols, 1
        self.payload_shape = (self.blocks, lanes, self.streams, uses)
        self.data_symbols = self._rounds * self._uses
        self.sum_symbols = self.pilots.symbols + self.data_symbols
        # Without it, a mean that is equal on all subcarriers would add up to one huge sample.
        self._scrambler = known_phasors("scrambler", self.streams, ofdm.used)

        self.sounding_samples = max(sounder.slot_samples for sounder in self.sounders.values())
        self.probe_samples = self.pilots.symbols * ofdm.symbol_samples
        self.probe_slots = self.sounding_samples // self.probe_samples
        self.roll_call = RollCall(ofdm, self.streams, testbed.aps.count)
        self.sum_samples = self.sum_symbols * ofdm.symbol_samples
        self.service_start = self.sum_samples + self.roll_call.samples
        """From the start of the uplink."""
        self.uplink_samples = self.service_start + self.sounding_samples
        self.sounding_slots = self.uplink_samples // self.sounding_samples
        """How many soundings fit in a frame that carries no payload."""
        self.quiet_samples = _GUARD
        """The CPU listens this long before that burst, to the noise alone."""
        self.lead_in = lead_in_samples(testbed)
        self.opening = max(self.lead_in, self.roll_call.samples)
        """An AP's burst for the sum begins this long before the uplink."""
        by_air = testbed.control.link == "air"
        self.control = ControlChannel(testbed, ofdm, self.basis) if by_air else None
        self.downlink_samples = self.beacon.samples
        """The length of the CPU's burst."""
        if self.control:
            self.downlink_samples += self.control.downlink_samples
        self.access_start = self.downlink_samples + _GUARD + self.lead_in
        self._set_timing(access_samples=0)

    def with_access_slot(self, samples: int) -> Self:
        """The same frame, with room for live users after the beacon."""
        layout = copy.copy(self)
        layout._set_timing(samples)
        return layout

    def _set_timing(self, access_samples: int) -> None:
        frame, self.access_samples = self._testbed.frame, access_samples
        # An AP sends early by the radios' latencies, which comes out of its turnaround time.
        earliest = self.access_start + frame.latency_samples + self.opening - self.lead_in
        needed = earliest + max(0, round(frame.turnaround_s * self.sample_rate_hz) - _GUARD)
        # An AP answers the beacon alone, so the control symbols count towards the gap.
        needed -= self.downlink_samples - self.beacon.samples
        answered = needed - (self.opening - self.lead_in)
        access = _GUARD + self.lead_in + access_samples if access_samples else 0
        earliest += access
        if self.control:  # The slot already allows for the radios' latencies.
            earliest += _GUARD + self.control.slot_samples + self.lead_in - frame.latency_samples
        needed = max(needed, earliest)
        rest = self.uplink_samples + max(_GUARD, self.lead_in)
        self.period = (earliest if frame.pipelined else needed) + rest
        waited = math.ceil((needed - earliest) / self.period) * self.period
        self.uplink_start = earliest + waited if frame.pipelined else needed
        """From the start of the beacon that it answers."""
        self.access_frames = math.ceil((answered - self.access_start) / self.period)
        """Users send in the access slot this many frames after the beacon that they answer."""
        self.control_slot_start = 0
        """With control by air: from the start of the beacon whose control symbols assign it."""
        if self.control:
            # A radio takes bursts in order, so the slot lies between the answers to two beacons.
            self.access_frames = self.uplink_start // self.period + 1
            self.control_slot_start = self.access_frames * self.period + self.access_start + access
        self.period_s = self.period / self.sample_rate_hz
        self.control_frames = math.ceil(self._testbed.control.latency_s / self.period_s)
        """How many frames a control message may take."""
        if self.control:
            self.control_frames += 1  # A grant rides after the beacon before the one that it names.
        self.next_plan = self.uplink_start + (2.5 + self.control_frames) * self.period
        """About the middle of the first burst that a report on a beacon can shape."""

    def sounding_start(self, slot: int) -> int:
        """From the start of the uplink. Slot 0 is the service slot, and the rest lie before it."""
        return self.service_start - slot * self.sounding_samples

    def on_subcarriers(self, channels: Complex) -> Complex:
        """`[..., used]` for channels `[..., basis]`."""
        flat = channels.reshape(-1, len(self.basis)).dot(self.basis)
        return flat.reshape(*channels.shape[:-1], -1)

    def place(self, lanes: Complex, grid: Complex, start: int = 0) -> None:
        """Write `[blocks, lanes, S, uses]` into `[S, symbols, used]`, with its pilot at `start`."""
        flat = lanes.reshape(-1, self.streams, self._uses)
        if spare := self._rounds * self.ofdm.used - len(flat):
            flat = np.pad(flat, ((0, spare), (0, 0), (0, 0)))
        lanes_to_grid(flat, self._scrambler, grid, start + self.pilots.symbols)

    def collect(self, grid: Complex, weights: Complex) -> Complex:
        """The inverse of `place`, after multiplying by `weights [used]`."""
        weights = self._scrambler.conj() * weights
        flat = grid_to_lanes(grid, weights, self.pilots.symbols, self._rounds, self._uses)
        return flat[: self._blocks * self._lanes].reshape(self._blocks, -1, *flat.shape[1:])

    def spread(self, values: Real) -> Real:
        """Give each entry of the lanes its stream's and symbol's value in `[S, data_symbols]`."""
        rounds = values.reshape(self.streams, self._rounds, self._uses).swapaxes(0, 1)
        flat = rounds.repeat(self.ofdm.used, axis=0)[: self._blocks * self._lanes]
        return flat.reshape(self._blocks, -1, *flat.shape[1:])


def power_budget(testbed: Testbed, settings: Settings) -> float:
    """The mean power that a radio may send over all its antennas, where full scale is 1."""
    backoff_db = max(testbed.ota.backoff_db, settings.backoff_db)
    return from_db(min(testbed.ota.p_max_dbm - settings.full_scale_dbm, -backoff_db))
