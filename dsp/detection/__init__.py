"""Detection of the users' symbols and bits from the two sums."""

from dsp.detection.detectors import detect, max_log_llrs, soft_detect
from dsp.detection.exhaustive import MAX_EXACT_BITS
from dsp.detection.outputs import Detection, SoftDetection
from dsp.detection.registration import register_detector

__all__ = [
    "MAX_EXACT_BITS",
    "Detection",
    "SoftDetection",
    "detect",
    "max_log_llrs",
    "register_detector",
    "soft_detect",
]
