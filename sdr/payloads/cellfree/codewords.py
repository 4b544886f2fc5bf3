"""How the users' bits fill a frame's blocks."""

from dsp.coding import CodewordLayout, LdpcCode
from dsp.modulation import qam
from sdr.config.access import Access


def codeword_layout(access: Access, blocks: int) -> CodewordLayout | None:
    """Where each user's codewords lie in a frame; None for an uncoded link."""
    code = _code(access)
    if code is None:
        return None
    return CodewordLayout(code, blocks, access.symbols_per_block, qam(access.order).bits_per_symbol)


def fewest_blocks(access: Access) -> int:
    """A frame holds whole codewords, so that a dropped one costs no other."""
    code = _code(access)
    if code is None:
        return 1
    bits = qam(access.order).bits_per_symbol
    return CodewordLayout.blocks_needed(code, access.symbols_per_block, bits)


def _code(access: Access) -> LdpcCode | None:
    if access.code_rate == "none":
        return None
    return LdpcCode.wifi(access.code_length, access.code_rate)
