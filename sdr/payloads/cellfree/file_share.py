"""How much of a channel file a run has played. A short run may meet only the file's start."""

from sdr.config import Testbed
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.payload import CellFree


class FileShare:
    """It has nothing to say unless the channels come from a file."""

    def __init__(self, testbed: Testbed) -> None:
        self._playback = Playback(testbed) if testbed.access.source == "file" else None
        self._blocks = CellFree(testbed).layout.blocks if self._playback else 0

    def figures(self, frames: int) -> dict[str, float]:
        """What `--json` says of it."""
        if (playback := self._playback) is None:
            return {}
        played = playback.blocks_played(frames, self._blocks)
        return {"file_share_used": played / playback.set.blocks}

    def notes(self, frames: int) -> list[str]:
        if (playback := self._playback) is None:
            return []
        played, usable = playback.blocks_played(frames, self._blocks), playback.set.blocks
        note = (
            f"The run played {played:,} of the channel file's {usable:,} blocks "
            f"({100 * played / usable:.3g}%); {playback.frames_for_all(self._blocks):,} frames "
            "play them all."
        )
        return [note] if played < usable else []
