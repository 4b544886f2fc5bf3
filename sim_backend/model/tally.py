"""What a run of the model counts. Tallies of separate runs add up."""

from msgspec import Struct, structs

from dsp.ratio import Ratio

BASELINES = ("quantized", "local", "small_cells")


class Tally(Struct, frozen=True, omit_defaults=True):
    """What a run of the model counted. Two of them add with `+`.

    `gramian` and `matched_filter` hold the squared error and the energy of each sum. `symbols`,
    `bits` and `codewords` hold the errors over the air, and `symbols_wired`, `bits_wired` and
    `codewords_wired` those from the exact sums.

    The rivals' errors are in `symbols_quantized`, `symbols_local` and `symbols_small_cells`, and in
    `bits_quantized`, `bits_local` and `bits_small_cells`. `searches_bounded` and
    `searches_bounded_quantized` count the searches that stopped at `receiver.max_nodes`.

    A trial is a block, except for bits and codewords: there it is an interleaver's blocks.
    """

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
        """The number of fading blocks that were simulated."""
        return self.symbols.trials

    def __add__(self, other: "Tally") -> "Tally":
        pairs = zip(structs.astuple(self), structs.astuple(other), strict=True)
        return Tally(*(mine + theirs for mine, theirs in pairs))
