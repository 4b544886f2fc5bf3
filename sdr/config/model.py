"""The symbol-level model."""

from pydantic import Field

from sdr.config.section import Section


class Model(Section):
    """Radio errors in the symbol-level model, which sweeps and figures use."""

    phase_error_deg: float = Field(0, ge=0, le=360)
    """RMS phase error of each AP, drawn once a block."""
    mixing_db: float | None = Field(None, ge=-200, le=20)
    """Relative power that leaks into each of an AP's streams, through a Gaussian S x S matrix that
    is drawn once a block; null for none.
    """
    distortion_db: float | None = Field(None, ge=-200, le=20)
    """Power of each AP's white transmit distortion, relative to its signal; null for none."""
    phase_jitter_deg: float = Field(0, ge=0, le=360)
    """RMS phase error of each AP, drawn anew for every OFDM symbol."""

    @property
    def ideal(self) -> bool:
        no_noise = self.mixing_db is None and self.distortion_db is None
        return no_noise and not (self.phase_error_deg or self.phase_jitter_deg)
