"""The over-the-air scheme, the frame that carries it, and the receiver behind it."""

from typing import Literal

from pydantic import Field

from sdr.config.section import PluginName, Section


class Ota(Section):
    """How the statistics cross the air."""

    scheme: Literal["paper", "balanced", "robust", "capped"] | PluginName = "robust"
    """How the statistics are formed, scaled and laid out. capped has the lowest error floor."""
    snr_cap_db: float | None = Field(None, ge=-20, le=300)
    """capped: the most SNR that one direction at an AP counts for; null follows radio error."""
    layers: int = Field(1, ge=1, le=8)
    """Copies of each sum. Each further one takes as much air time again, and gains about 10 dB."""
    estimator: Literal["ls", "lmmse"] = "lmmse"
    """The CPU's estimator of the two sums."""
    streams: int | None = Field(None, ge=1, le=64)
    """S, the streams sent at once; null takes as many as every node has antennas for."""
    prediction: bool = True
    """APs predict their channel for the time of each burst. If false, they hold the last one."""
    p_max_dbm: float = Field(-10, ge=-100, le=100)
    """P_max: the most that a node may send on average, over all its antennas."""
    backoff_db: float = Field(12, ge=0, le=60)
    """A node's mean power stays this far below one antenna's full scale, whatever P_max is."""
    max_penalty_db: float = Field(20, ge=0, le=300)
    """An AP that needs this much more power than the median AP is left out of the sum."""


class Frame(Section):
    """The OFDM frame."""

    subcarriers: Literal[64, 128, 256, 512, 1024, 2048] = 256
    """Size of the transform. Three quarters are used, or fewer if a clock runs free."""
    max_offset_ppm: float = Field(50, ge=0.1, le=200)
    """Largest clock error of a free-running radio against the CPU. The band narrows to fit."""
    prefix_samples: int = Field(32, ge=8, le=512)
    """The cyclic prefix, which covers delay spread, filters and timing error."""
    data_symbols: int = Field(40, ge=1, le=4096)
    """OFDM symbols of statistics, rounded to whole blocks."""
    turnaround_s: float = Field(5e-3, gt=0, le=1)
    """Least time from the end of a beacon to the burst that answers it."""
    lead_in_s: float = Field(2e-4, ge=0, le=0.01)
    """Silence at the start of every burst, in which the transmitter settles."""
    pipelined: bool = True
    """Fill the turnaround gap with earlier bursts. If false, it idles for `turnaround_s`."""
    longest_echo_s: float = Field(300e-9, ge=0, le=1e-3)
    """Longest echo that channel estimates allow for."""
    latency_samples: int = Field(384, ge=0, le=16384)
    """Most that an AP's and the CPU's TX-to-RX latencies may add up to."""


class Receiver(Section):
    """Detection at the CPU."""

    detector: Literal["lmmse", "ls", "ml", "exact"] | PluginName = "lmmse"
    """ml is the sphere decoder, with max-log LLRs; exact sums over every hypothesis."""
    fronthaul_noise: bool = True
    """Count the fronthaul's noise in detection. If false, use the paper's plain form."""
    feedback_passes: int = Field(2, ge=0, le=8)
    """Passes in which lmmse uses soft decisions to cancel fronthaul noise; 0 is linear."""
    max_nodes: int = Field(100_000, ge=100, le=10**9)
    """Bound on the sphere decoder's search for one vector."""
    ldpc_iterations: int = Field(50, ge=1, le=1000)
    """Most iterations of the LDPC decoder."""
