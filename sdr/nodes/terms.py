"""The part of a config in which an AP or a live user must agree with the CPU."""

import json

from sdr.config import Testbed
from sdr.phy.band import used_subcarriers

_SHARED = {
    "seed": True,
    "access": True,
    "frame": True,
    "aps": {"count"},
    "cpu": {"antennas"},
    "radio": {"frequency_hz", "sample_rate_hz"},
    "ota": {"scheme", "snr_cap_db", "p_max_dbm"},
    "control": {"latency_s"},
}


def terms_of(testbed: Testbed, ap: int | None = None) -> dict[str, str]:
    """The values that shape the frame and the sums, as text, by key. A user has no `ap`."""
    terms = {
        "the number of subcarriers that radio.clock leaves": str(used_subcarriers(testbed)),
        "ota.streams": str(testbed.streams),
        **({f"the antennas of AP {ap}": str(testbed.ap_antennas[ap - 1])} if ap else {}),
        "the most antennas of any AP": str(max(testbed.ap_antennas)),
    }
    for name, value in testbed.model_dump(mode="json", include=_SHARED).items():  # type: ignore[arg-type]
        section = value if isinstance(value, dict) else {"": value}
        for key, item in section.items():
            terms[f"{name}.{key}".rstrip(".")] = json.dumps(item)[:200]
    return terms


def differences(ours: dict[str, str], theirs: dict[str, str], role: str = "AP") -> list[str]:
    """In words, as the CPU sees it. Causes come before what follows from them."""
    keys = [*reversed(ours), *(key for key in theirs if key not in ours)]
    return [
        f"{key} is {theirs.get(key, 'unknown')} at the {role} "
        f"but {ours.get(key, 'unknown')} at the CPU"
        for key in keys
        if ours.get(key) != theirs.get(key)
    ]
