"""Detection of the users' symbols and bits from the two sums."""

from dsp.detection.detectors import Detection, SoftDetection, detect, max_log_llrs, soft_detect
from dsp.detection.exhaustive import MAX_EXACT_BITS

__all__ = ["MAX_EXACT_BITS", "Detection", "SoftDetection", "detect", "max_log_llrs", "soft_detect"]
