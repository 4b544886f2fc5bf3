"""The over-the-air scheme, the frame that carries it, and the receiver behind it."""

from typing import Literal

from pydantic import Field

from sdr.config.section import PluginName, Section


class Ota(Section):
    """How the APs send their statistics, the Gramian and the matched filter, over the air."""

    scheme: Literal["paper", "balanced", "robust", "capped"] | PluginName = "robust"
    """How the statistics are formed, scaled and laid out. capped has the lowest error floor."""
    snr_cap_db: float | None = Field(None, ge=-20, le=300)
    """For the capped scheme, the limit on the SNR of each spatial direction at an AP. With null,
    the CPU chooses it from the fronthaul's measured error.
    """
    layers: int = Field(1, ge=1, le=8)
    """Transmissions of each sum. Each extra one costs the same air time again, and lowers the error
    by about 10 dB with eight APs.
    """
    estimator: Literal["ls", "lmmse"] = "lmmse"
    """The CPU's estimator of the two sums."""
    streams: int | None = Field(None, ge=1, le=64)
    """S, the spatial streams that each AP sends; null takes the smallest antenna count of the APs
    and the CPU.
    """
    prediction: bool = True
    """APs predict their channel for the time of each burst. If false, they use their latest
    estimate.
    """
    p_max_dbm: float = Field(-10, ge=-100, le=100)
    """P_max, the limit on a node's mean transmit power, summed over its antennas."""
    backoff_db: float = Field(12, ge=0, le=60)
    """A node's mean power stays this far below one antenna's full scale, whatever P_max is."""
    max_penalty_db: float = Field(20, ge=0, le=300)
    """An AP that needs this much more power than the median AP is left out of the sum."""


class Frame(Section):
    """The OFDM frame."""

    subcarriers: Literal[64, 128, 256, 512, 1024, 2048] = 256
    """FFT size. Three quarters of the subcarriers are used, or fewer with free-running clocks."""
    max_offset_ppm: float = Field(50, ge=0.1, le=200)
    """Largest error of a free-running clock, relative to the CPU's. Subcarriers at the band's edges
    are left empty to allow for it.
    """
    prefix_samples: int = Field(32, ge=8, le=512)
    """The cyclic prefix, which covers delay spread, filters and timing error."""
    data_symbols: int = Field(40, ge=1, le=4096)
    """OFDM symbols in a frame that carry the statistics, rounded to whole fading blocks."""
    turnaround_s: float = Field(5e-3, gt=0, le=1)
    """Time that an AP is given between the end of the CPU's beacon and its own burst."""
    lead_in_s: float = Field(2e-4, ge=0, le=0.01)
    """Silence at the start of every burst, in which the transmitter settles."""
    pipelined: bool = True
    """Overlap frames, so that bursts for earlier beacons fill the turnaround time. If false,
    nothing is sent during `turnaround_s`.
    """
    longest_echo_s: float = Field(300e-9, ge=0, le=1e-3)
    """Longest multipath delay that channel estimation allows for."""
    latency_samples: int = Field(384, ge=0, le=16384)
    """Upper limit on the TX-to-RX latency of an AP's radio plus that of the CPU's."""


class Receiver(Section):
    """Detection at the CPU."""

    detector: Literal["lmmse", "ls", "ml", "exact"] | PluginName = "lmmse"
    """lmmse and ls are linear, ml is the sphere decoder, and exact tries every symbol vector."""
    fronthaul_noise: bool = True
    """Allow for the fronthaul's errors in detection. If false, treat the received sums as exact, as
    the paper does.
    """
    feedback_passes: int = Field(2, ge=0, le=8)
    """Rounds of decision feedback against the fronthaul's errors, for lmmse; 0 keeps it linear."""
    max_nodes: int = Field(100_000, ge=100, le=10**9)
    """Most tree nodes that the sphere decoder may visit for one symbol vector."""
    ldpc_iterations: int = Field(50, ge=1, le=1000)
    """Most iterations of the LDPC decoder."""
