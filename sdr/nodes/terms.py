"""The part of a config in which an AP or a live user must agree with the CPU."""

import base64
import hashlib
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
    "ota": {"scheme", "snr_cap_db", "layers", "p_max_dbm"},
    "control": {"latency_s", "link", "downlink_symbols", "uplink_symbols"},
}
_DIGESTS = "digests"
_DIGEST_BYTES, _TOTAL_BYTES = 2, 4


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


def compact(terms: dict[str, str]) -> dict[str, str]:
    """For the air: a short digest of each term, to name one that differs, and one of them all."""
    total = _digest(json.dumps(sorted(terms.items())), _TOTAL_BYTES)
    each = b"".join(_digest(f"{key}={value}", _DIGEST_BYTES) for key, value in terms.items())
    return {_DIGESTS: base64.b85encode(total + each).decode()}


def differences(ours: dict[str, str], theirs: dict[str, str], role: str = "AP") -> list[str]:
    """In words, as the CPU sees it. Causes come before what follows from them."""
    if _DIGESTS in theirs:
        return _compact_differences(ours, theirs[_DIGESTS], role)
    keys = [*reversed(ours), *(key for key in theirs if key not in ours)]
    return [
        f"{key} is {theirs.get(key, 'unknown')} at the {role} "
        f"but {ours.get(key, 'unknown')} at the CPU"
        for key in keys
        if ours.get(key) != theirs.get(key)
    ]


def _compact_differences(ours: dict[str, str], text: str, role: str) -> list[str]:
    try:
        octets = base64.b85decode(text)
    except ValueError:
        octets = b""
    if octets[:_TOTAL_BYTES] == _digest(json.dumps(sorted(ours.items())), _TOTAL_BYTES):
        return []
    starts = range(_TOTAL_BYTES, len(octets), _DIGEST_BYTES)
    theirs = {octets[start : start + _DIGEST_BYTES] for start in starts}
    found = [
        f"{key} is {value} at the CPU, but not at the {role}"
        for key, value in reversed(ours.items())
        if _digest(f"{key}={value}", _DIGEST_BYTES) not in theirs
    ]
    return found or [f"the config of the {role} is not the CPU's"]


def _digest(text: str, size: int) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()[:size]
