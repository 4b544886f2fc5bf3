"""Finding a known waveform in a capture, with its timing and carrier offset."""

from dsp.sync.search import Occurrence, find_preamble

__all__ = ["Occurrence", "find_preamble"]
