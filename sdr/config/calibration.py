"""What a run calibrates, and what it takes from `airsum calibrate`."""

from pathlib import Path

from pydantic import Field

from sdr.config.section import Section


class Calibration(Section):
    """What a run calibrates, and which stored calibrations it uses."""

    reciprocity: bool = True
    """Calibrate the ratio of each antenna's transmit and receive responses at start-up. Without
    this, the APs' signals do not add in phase.
    """
    directory: Path | None = None
    """Where each host keeps its radios' calibration files; null is ./calibrations."""
    apply: bool = True
    """Runs apply the calibration files that are still valid. If false, they read none."""
    max_age_s: float = Field(86400, ge=0, le=1e10)
    """A calibration file older than this is no longer valid."""
