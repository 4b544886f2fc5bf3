"""Run folders, written from taped runs."""

from sdr.config import override
from sdr.monitoring.views.observer import Views
from sdr.runs.writer import RunWriter
from tests.sdr.monitoring.health.runs import Player

HTML = "</script><img src=x onerror=console.error(1)><b>$style"
HOSTILE = [f"{key}='{HTML}'" for key in ("name", "notes", "aps.nodes.2.name")]


def write_run(folder, tape, *settings, items=None, simulated=True, killed=False):
    testbed = override(tape.testbed, settings)
    with RunWriter(testbed, 20, folder) as writer:
        player = Player(writer, Views(testbed, 20, folder), simulated=simulated)
        player.play(items or tape.items)
        writer._close() if killed else player.end()
    return folder
