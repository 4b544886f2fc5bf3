"""The keys in which APs and live users follow a campaign's CPU, and the message that holds them."""

import json
import zlib
from collections.abc import Iterable

from sdr.config import Testbed, override
from sdr.config.algorithms import SCHEME
from sdr.config.dump import value_of
from sdr.config.fronthaul import Frame
from sdr.control.messages import Reconfiguration
from sdr.errors import InputError

P_MAX, BACKOFF = "ota.p_max_dbm", "ota.backoff_db"

# None of these names a file, an address or a carrier, or changes how a radio is opened.
_ACCESS = (
    "snr_db modulation symbols_per_block code_rate code_length score_every csi pilot_length "
    "pilot_reuse power_control area_m ap_ring_m ap_height_m angular_spread_deg frames_per_drop "
    "blocks_per_drop reference_gain_db"
)
_FOLLOWED = (
    "seed",
    *(f"access.{name}" for name in _ACCESS.split()),
    *(SCHEME, "ota.snr_cap_db", "ota.layers", "ota.streams", "ota.prediction", P_MAX, BACKOFF),
    *(f"frame.{name}" for name in Frame.model_fields),
)
_DEFAULTS = Testbed()


def followed_keys(testbed: Testbed) -> tuple[str, ...]:
    """Users with radios are programs of their own, so only emulated ones can change in number."""
    return _FOLLOWED if testbed.live_users else (*_FOLLOWED, "access.users")


def reconfiguration_to(testbed: Testbed, schemes: Iterable[str]) -> Reconfiguration:
    values = {
        key: None if value is None else str(value)
        for key in followed_keys(testbed)
        if (value := value_of(testbed, key)) != value_of(_DEFAULTS, key)
    }
    names = tuple(sorted(schemes))
    id_ = 1 + zlib.crc32(json.dumps([values, names]).encode())
    return Reconfiguration(id=id_, values=values, schemes=names)


def reconfigured(own: Testbed, message: Reconfiguration) -> Testbed:
    """The config that the CPU asks for. It raises `InputError` if this node cannot have it."""
    keys = followed_keys(own)
    for key in message.values.keys() - keys:
        raise InputError(f"{key[:60]} cannot change without a restart; give every node one config")
    for name in message.schemes:
        override(own, {SCHEME: name})
    return override(own, {key: value_of(_DEFAULTS, key) for key in keys} | message.values)


def limits_passed(own: Testbed, asked: Testbed) -> dict[str, float]:
    """The node's own value of each key in which `asked` would let it send more power."""
    passed = {
        P_MAX: asked.ota.p_max_dbm > own.ota.p_max_dbm,
        BACKOFF: asked.ota.backoff_db < own.ota.backoff_db,
    }
    return {key: value_of(own, key) for key in passed if passed[key]}
