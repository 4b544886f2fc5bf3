"""What a run calibrates, and what it takes from `airsum calibrate`."""

from pathlib import Path

from pydantic import Field

from sdr.config.section import Section


class Calibration(Section):
    """Calibration."""

    reciprocity: bool = True
    """Measure the transmit and receive chains' ratios at start-up. Nothing adds up without it."""
    directory: Path | None = None
    """Where each host keeps its radios' calibration files; null is ./calibrations."""
    apply: bool = True
    """Runs apply the files that still hold. If false, they read none."""
    max_age_s: float = Field(86400, ge=0, le=1e10)
    """A calibration file older than this is stale."""
