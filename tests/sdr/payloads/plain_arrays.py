"""The least that a payload needs: each AP has seeded arrays, and the CPU wants their sum."""

from dataclasses import dataclass

import numpy as np

from dsp.fading import complex_normal
from sdr.payloads.base import Payload, PayloadReceiver, PayloadSource, Scaling
from sdr.payloads.formats import Format
from sdr.phy.layout import Layout


@dataclass(frozen=True)
class SquaredError:
    error: float
    energy: float

    def __add__(self, other):
        return SquaredError(self.error + other.error, self.energy + other.energy)


class PlainArrays(Payload):
    """AP `n` has entries of mean power `powers[n - 1]`. A block is `uses` entries a stream."""

    phases = 1

    def __init__(self, testbed, powers, uses=5):
        self.layout = layout = Layout(testbed, lanes=1, uses=uses)
        self.report_formats = self.scale_formats = {"power": Format((1,))}
        self.powers, self._shape = powers, (layout.blocks, 1, layout.streams, uses)

    def array(self, ap, sequence):
        rng = np.random.default_rng([ap, sequence])
        return complex_normal(rng, self._shape) * self.powers[ap - 1] ** 0.5

    def source(self, ap, radio, link):
        return _Source(self, ap)

    def scale(self, reports, settle):
        powers = reports["power"]
        total = {"power": powers.sum(axis=0)}
        scales = settle(total)
        energies = (powers / scales["power"])[..., None].repeat(self.layout.streams, axis=-1)
        return Scaling(scales, energies, energies.sum(axis=0), total, total["power"])

    def receiver(self):
        return _Receiver(self)


class _Source(PayloadSource):
    def __init__(self, payload, ap):
        self._payload, self._ap, self._power = payload, ap, float(payload.powers[ap - 1])
        self._held = range(0)

    def hold(self, sequences, error_db):
        self._held = sequences

    def reports(self):
        return {sequence: {"power": np.array([self._power])} for sequence in self._held}

    def encode(self, batch, reported, scales, power_factors):
        payload, unit = self._payload, scales["power"]
        amplitude = np.sqrt(power_factors / unit)
        energy = np.full((1, payload.layout.streams), self._power / unit)
        return payload.array(self._ap, batch) * amplitude, energy


class _Receiver(PayloadReceiver):
    def __init__(self, payload):
        self._payload = payload

    def decode(self, lanes, noise_variance, contents):
        return lanes * np.sqrt(contents.scales["power"] / contents.power_factors)

    def score(self, sums, decisions, sequence, contents, slot):
        exact = sum(self._payload.array(ap, sequence) for ap in contents.contributors)
        return SquaredError(np.sum(abs(sums - exact) ** 2), np.sum(abs(exact) ** 2)), exact
