"""The two schemes that send the Gramian's upper triangle, S entries to a channel use."""

import numpy as np

from dsp.arrays import Real
from dsp.moments import Moments
from dsp.schemes.base import Entries, Scales, Scheme, inverse_root
from dsp.schemes.registration import register_scheme
from dsp.statistics import pack_triangle, unpack_triangle


class _TriangleScheme(Scheme):
    @property
    def lanes(self) -> int:
        return 1

    @property
    def gramian_uses(self) -> int:
        return -(-self._triangle // self.streams)

    @property
    def matched_filter_uses(self) -> int:
        return -(-self.users * self.symbols // self.streams)

    @property
    def _triangle(self) -> int:
        return self.users * (self.users + 1) // 2

    @property
    def _rows(self) -> slice:
        """Where the matched filter lies among a block's entries, in the order of sending."""
        start = self.gramian_uses * self.streams
        return slice(start, start + self.users * self.symbols)

    def gramian_scale(self, scales: Scales) -> Real:
        return scales.columns[..., :, None] * scales.columns[..., None, :]

    def pack(self, gramian: Entries, matched_filter: Entries) -> Entries:
        batch, uses = matched_filter.shape[:-2], self.channel_uses
        entries = np.zeros((*batch, uses * self.streams), np.result_type(gramian, matched_filter))
        entries[..., : self._triangle] = pack_triangle(gramian)
        by_symbol = matched_filter.swapaxes(-1, -2)
        entries[..., self._rows] = by_symbol.reshape(*batch, self.users * self.symbols)
        return entries.reshape(*batch, 1, uses, self.streams).swapaxes(-1, -2)

    def unpack(self, lanes: Entries) -> tuple[Entries, Entries]:
        batch = lanes.shape[:-3]
        entries = lanes.swapaxes(-1, -2).reshape(*batch, self.channel_uses * self.streams)
        by_symbol = entries[..., self._rows].reshape(*batch, self.symbols, self.users)
        gramian = unpack_triangle(entries[..., : self._triangle])
        return gramian, np.ascontiguousarray(by_symbol.swapaxes(-1, -2))


@register_scheme("paper")
class PaperScheme(_TriangleScheme):
    """As published: the statistics go unscaled, so the strongest user sets the power factor."""

    def scales(self, total: Moments) -> Scales:
        return Scales(np.ones_like(total.gain), np.ones_like(total.gain))


@register_scheme("balanced")
class BalancedScheme(_TriangleScheme):
    """The paper's layout, with the mean removed and every user brought to a like level.

    Each AP subtracts its own mean from Gramian entry (j, k), and divides it by `sqrt(E[T_jj]
    E[T_kk])`. It divides matched-filter entry k by its standard deviation in the sum.
    """

    _removes_mean = True

    def scales(self, total: Moments) -> Scales:
        return Scales(inverse_root(total.matched_filter_power), inverse_root(total.gain))

    def unpack(self, lanes: Entries) -> tuple[Entries, Entries]:
        gramian, matched_filter = super().unpack(lanes)
        diagonal = np.einsum("...kk->...k", gramian)
        diagonal[...] = diagonal.real  # the imaginary part holds nothing but error
        return gramian, matched_filter
