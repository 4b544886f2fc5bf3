"""What a run calibrates, and what it takes from `airsum calibrate`."""

from pathlib import Path

from pydantic import Field

from sdr.config.section import Section


class Calibration(Section):
    """Calibration."""

    reciprocity: bool = True
    """Measure the TX/RX chain ratios at start-up. Without them the APs do not add in phase."""
    directory: Path | None = None
    """Where each host keeps its radios' calibration files; null is ./calibrations."""
    apply: bool = True
    """Runs apply the calibration files that are still valid. If false, they read none."""
    max_age_s: float = Field(86400, ge=0, le=1e10)
    """A calibration file older than this is stale."""
