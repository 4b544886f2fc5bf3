"""Where UHD's releases differ in what the driver meets, read from their source."""

import re
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Release:
    least_wait_s: float
    """How long a networked model's `recv` waits for each packet, whatever its timeout."""
    copies_arrays: bool
    """A non-contiguous array is copied, so `recv` fills the copy. Later releases ignore strides."""
    truncates_lo: bool
    """A B2xx's synthesiser takes the step below the frequency, not the nearest."""
    reports_ok: bool
    """A networked transmitter may send a message with the code 0, which is no error."""

    @classmethod
    def of(cls, version: str) -> Self:
        """A version that cannot be read is taken as 4.3, the oldest that is supported."""
        found = re.match(r"(\d+)\.(\d+)", version)
        number = (int(found[1]), int(found[2])) if found else (4, 3)
        return cls(
            least_wait_s=1e-3 if number < (4, 9) else 0.0,
            copies_arrays=number < (4, 9),
            truncates_lo=number < (4, 10),
            reports_ok=number >= (4, 9),
        )
