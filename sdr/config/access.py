"""The link from the users to the APs."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from sdr.config.section import Section

_ORDERS = {"bpsk": 2, "qpsk": 4, "16qam": 16, "64qam": 64}
_AXIS_WORDS = {"block": "B", "snapshot": "B", "ap": "L", "antenna": "N", "user": "K", "ue": "K"}
_AXIS_WORDS |= {"subcarrier": "S", "path": "P", "part": "C"}
MAX_AXES = 12
MAX_COORDINATE_M = 1e8

Positions = tuple[tuple[float, ...], ...] | Path | None


class Access(Section):
    """The users, and their link to the APs."""

    users: int = Field(4, ge=1, le=128)
    """K, the number of single-antenna users."""
    snr_db: float = Field(0, ge=-60, le=200)
    """rho: a user's SNR at one antenna over a link of average gain."""
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam"] = "qpsk"
    """The users' constellation."""
    symbols_per_block: int = Field(16, ge=1, le=1024)
    """tau: data symbols that share one channel."""
    code_rate: Literal["none", "1/2", "2/3", "3/4", "5/6"] = "none"
    """Rate of the IEEE 802.11 LDPC code, or none for an uncoded link."""
    code_length: Literal[648, 1296, 1944] = 1944
    """Bits in a codeword."""
    source: Literal["emulated", "file", "live"] = "emulated"
    """Where the APs' channels and samples come from."""
    score_every: int = Field(1, ge=0, le=10**6)
    """One frame in this many is scored, if there is time; 0 is none. Live users send it by wire."""
    path: Path | None = None
    """The channels of the file source: a .npy, .npz, .mat, HDF5 or NetCDF file."""
    variable: str = Field("", max_length=1000)
    """The array in that file; needed only if several fit the config."""
    axes: str | tuple[str, ...] = "BLNK"
    """A letter for each axis: B, S, F blocks, L APs, N antennas, K users, P paths, C re and im."""
    delays: str = Field("", max_length=1000)
    """The array of the paths' delays in that file; needed only if it has an unusual name."""
    subcarriers: int = Field(1, ge=1, le=8192)
    """Subcarriers around the carrier at which that file's paths are summed; each is a block."""
    subcarrier_spacing_hz: float = Field(30e3, gt=0, le=1e10)
    """Distance between those subcarriers."""
    blocks_per_drop: int | None = Field(None, ge=0, le=10**12)
    """Blocks of that file that share a prior; 0 is all; null is all, or 1 if gains jump."""
    reference_gain_db: float | None = Field(None, ge=-6000, le=6000)
    """Gain of the link at which `snr_db` holds; null takes the links' mean in dB."""
    csi: Literal["perfect", "ls", "mmse"] = "perfect"
    """APs are given their emulated or file channels, or estimate them from pilots."""
    pilot_length: int | None = Field(None, ge=1, le=4096)
    """Symbols in a pilot, for ls and mmse; null takes one for each different pilot."""
    pilot_reuse: int | None = Field(None, ge=1, le=128)
    """Most users that share a pilot; null takes as few as `pilot_length` allows."""
    power_control: float = Field(0, ge=0, le=1)
    """Fraction of its dB advantage over the weakest user that each gives up; 0 is full power."""
    ap_positions_m: Positions = None
    """Each AP's [x, y] or [x, y, z], or a CSV file of them; null puts them on the ring."""
    user_positions_m: Positions = None
    """Each user's position, in the same forms; null drops the users at random."""
    area_m: float = Field(200, gt=0, le=1e5)
    """Side of the square in which users are dropped."""
    ap_ring_m: float = Field(40, ge=0, le=1e5)
    """Radius of the ring of APs around the square's centre."""
    ap_height_m: float = Field(5, gt=0, le=1e3)
    """Height of the APs above the users."""
    angular_spread_deg: float | None = Field(None, gt=0, le=180)
    """Spread of the scattering seen from an AP's array; null for uncorrelated fading."""
    frames_per_drop: int = Field(1, ge=0)
    """Frames of a run between new drops of the users; 0 keeps one drop."""

    @field_validator("axes")
    @classmethod
    def _as_letters(cls, given: str | tuple[str, ...]) -> str:
        words = re.findall(r"\w+", given if isinstance(given, str) else " ".join(given))
        axes = "".join(_AXIS_WORDS.get(w.lower().removesuffix("s"), w.upper()) for w in words)
        if not re.fullmatch(f"[BSFLNKPC]{{1,{MAX_AXES}}}", axes):
            raise ValueError(
                f"cannot read {' '.join(words)[:60]!r}; use one of B (blocks), L (APs), "
                "N (antennas), K (users), S (blocks that count fastest), P (paths) and C (real and "
                "imaginary parts) for each axis, as in BLNK"
            )
        if axes.count("P") > 1 or axes.count("C") > 1:
            raise ValueError(f"{axes} has two axes P or C; use each of those at most once")
        return axes

    @field_validator("ap_positions_m", "user_positions_m")
    @classmethod
    def _are_places(cls, given: Positions) -> Positions:
        for number, place in enumerate(given if isinstance(given, tuple) else (), 1):
            if len(place) not in (2, 3) or max(map(abs, place)) > MAX_COORDINATE_M:
                raise ValueError(
                    f"position {number} is {list(place[:5])}; use [x, y] or [x, y, z], in metres "
                    f"up to {MAX_COORDINATE_M:,.0f}, with decimal points"
                )
        return given

    @property
    def pilots(self) -> int:
        """How many different pilots there are. User k has the one numbered `k % pilots`."""
        if self.pilot_reuse is None:
            return min(self.users, self.pilot_length or self.users)
        return -(-self.users // self.pilot_reuse)

    @property
    def order(self) -> int:
        return _ORDERS[self.modulation]

    @property
    def snr(self) -> float:
        return 10 ** (self.snr_db / 10)
