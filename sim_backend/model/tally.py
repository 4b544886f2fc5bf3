"""What a run of the model counts. Tallies of separate runs add up."""

from msgspec import Struct, structs

from dsp.ratio import Ratio

BASELINES = ("quantized", "local", "small_cells")


class Tally(Struct, frozen=True, omit_defaults=True):
    """A trial is a block, except for bits and codewords: there it is an interleaver's blocks."""

    gramian: Ratio = Ratio()
    matched_filter: Ratio = Ratio()
    symbols: Ratio = Ratio()
    symbols_wired: Ratio = Ratio()
    bits: Ratio = Ratio()
    bits_wired: Ratio = Ratio()
    codewords: Ratio = Ratio()
    codewords_wired: Ratio = Ratio()
    searches_bounded: int = 0
    symbols_quantized: Ratio = Ratio()
    symbols_local: Ratio = Ratio()
    symbols_small_cells: Ratio = Ratio()
    bits_quantized: Ratio = Ratio()
    bits_local: Ratio = Ratio()
    bits_small_cells: Ratio = Ratio()
    searches_bounded_quantized: int = 0

    @property
    def blocks(self) -> int:
        return self.symbols.trials

    def __add__(self, other: "Tally") -> "Tally":
        pairs = zip(structs.astuple(self), structs.astuple(other), strict=True)
        return Tally(*(mine + theirs for mine, theirs in pairs))
