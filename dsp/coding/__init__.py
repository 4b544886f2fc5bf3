"""Channel coding: the LDPC codes of IEEE 802.11, and codewords spread over fading blocks."""

from dsp.coding.layout import CodewordLayout
from dsp.coding.ldpc import LdpcCode

__all__ = ["CodewordLayout", "LdpcCode"]
