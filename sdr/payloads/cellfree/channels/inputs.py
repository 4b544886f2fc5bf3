"""Identifying the access link's input files by their content rather than their paths."""

import logging
import zlib
from functools import cache

from sdr.config import Testbed
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.channels.site import stated_positions_m

_log = logging.getLogger(__name__)


def input_contents(testbed: Testbed) -> dict[str, str]:
    """A fingerprint of the content for each key that may name a file. Bad files raise here."""
    access, contents = testbed.access, {"access.path": "null"}
    if access.source == "file":
        contents["access.path"] = Playback(testbed).set.fingerprint
    elif access.path is not None:
        _warn_unused(access.source)
    for role in ("ap", "user"):
        text = "null"
        if (places := stated_positions_m(testbed, role)) is not None:
            text = f"a list with checksum {zlib.crc32(places.astype('<f8').tobytes()):08x}"
        contents[f"access.{role}_positions_m"] = text
    return contents


def file_figures(testbed: Testbed) -> dict[str, float]:
    """What `--json` says of a channel file."""
    if testbed.access.source != "file":
        return {}
    channels = Playback(testbed).set
    return {
        "file_blocks": channels.stored_blocks,
        "file_blocks_left_out": len(channels.survey.left_out),
        "file_dead_antennas": len(channels.dead_antennas),
        "file_gain_db": channels.survey.gain_db,
    }


def sweep_share(testbed: Testbed, blocks: int) -> dict[str, float]:
    """The share of a channel file's usable blocks that a sweep of `blocks` meets."""
    if testbed.access.source != "file":
        return {}
    return {"file_share_used": min(blocks / Playback(testbed).set.blocks, 1.0)}


def has_blocked_users(testbed: Testbed) -> bool:
    """Whether a channel file has blocks in which a user is zero at every AP."""
    return testbed.access.source == "file" and Playback(testbed).set.survey.blocked > 0


@cache
def _warn_unused(source: str) -> None:
    _log.warning("access.path is not read while access.source is %s; set that to file", source)
