"""What each simulated figure sweeps, starting from the shipped `paper` config."""

from dataclasses import dataclass
from typing import Any

from sdr.grid.plot import Chart


@dataclass(frozen=True)
class Recipe:
    title: str
    over: dict[str, str]
    """The first key is the horizontal axis, and the others make the curves."""
    metrics: tuple[str, ...] = ("ser",)
    sizes: tuple[str, ...] = ()
    """Default sizes and levels, which the user's --set may override."""
    settings: tuple[str, ...] = ()
    """Settings that the user cannot override, because the figure's titles depend on them."""
    x_title: str = ""
    baselines: bool = False

    @property
    def chart(self) -> Chart:
        x, *curves = self.over
        return Chart(x, self.x_title or _AXES[x], curves, self.metrics, _label)


_AXES = {
    "access.snr_db": r"$\rho_\mathrm{ul}$ (dB)",
    "ota.p_max_dbm": r"$P_\mathrm{max}$ (dBm; 30 dBm is 1 W)",
    "model.phase_error_deg": "RMS phase error of each AP (degrees)",
    "aps.count": "Access points, L",
}


def _label(key: str, value: Any) -> str:
    if key == "ota.p_max_dbm":
        return f"{10 ** (value / 10 - 3):.2g} W"
    if key == "access.snr_db":
        return f"\N{GREEK SMALL LETTER RHO} = {value:g} dB"
    return value.upper() if key == "ota.estimator" else value


_ESTIMATORS = {"ota.estimator": "lmmse,ls"}
_ONE_AND_FIVE_WATTS = {"ota.p_max_dbm": "30,37"}
_AGAINST_SNR = {"access.snr_db": "-30:10:4", **_ONE_AND_FIVE_WATTS, **_ESTIMATORS}
_SCHEMES = {"ota.scheme": "paper,balanced,robust,capped"}

RECIPES = {
    "nmse-vs-snr": Recipe(
        "Error of the estimated sums",
        _AGAINST_SNR,
        metrics=("nmse_gramian_db", "nmse_matched_filter_db"),
    ),
    "ser-vs-snr": Recipe("The error floor of the paper's scheme", _AGAINST_SNR),
    "ser-vs-power": Recipe(
        "The power that lifts the floor",
        {"ota.p_max_dbm": "20:80:10", "access.snr_db": "-4,-3", **_ESTIMATORS},
    ),
    "coded-ber": Recipe(
        "LDPC 1944, rate 1/2, max-log LLRs",
        {"access.snr_db": "-24:-14:1", **_ONE_AND_FIVE_WATTS, **_ESTIMATORS},
        metrics=("ber",),
        sizes=("access.users=4", "cpu.antennas=3"),
        settings=(
            "access.modulation=qpsk",
            "access.code_rate=1/2",
            "access.code_length=1944",
            "receiver.detector=ml",
        ),
        # At two bits a symbol and rate 1/2, the energy per symbol equals that per information bit.
        x_title=r"$E_\mathrm{b} \beta_\mathrm{avg} / N_0$ (dB)",
    ),
    "schemes-vs-power": Recipe(
        "The schemes against power", {"ota.p_max_dbm": "0:70:10", **_SCHEMES}
    ),
    "schemes-vs-phase-error": Recipe(
        "The schemes against phase error",
        {"model.phase_error_deg": "0,2,5,10,20,30", **_SCHEMES},
    ),
    # Small radios with a B210's distortion, where digital fronthaul wins up to six APs.
    "ser-vs-aps": Recipe(
        "The sum and digital fronthaul, in equal air time",
        {"aps.count": "2,4,6,8,12,16"},
        sizes=(
            "aps.antennas=2",
            "cpu.antennas=2",
            "access.snr_db=6",
            "ota.scheme=capped",
            "model.distortion_db=-30",
            "receiver.fronthaul_noise=true",
        ),
        # Feedback would help the sum alone.
        settings=("receiver.feedback_passes=0",),
        baselines=True,
    ),
}
