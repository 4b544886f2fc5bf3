"""A testbed whose runs take a moment, and ways to keep and to alter what they give."""

import json
import subprocess
import sys

from sdr.config import load_config
from sdr.results import Observer
from sdr.runs.writer import RunWriter
from sim_backend.simulation import simulate

FRAMES = 12
SMALL = {
    "aps.count": 2,
    "cpu.antennas": 2,
    "access.users": 2,
    "access.snr_db": 6,
    "access.symbols_per_block": 4,
    "frame.subcarriers": 64,
    "frame.prefix_samples": 16,
    "frame.data_symbols": 6,
}
SETS = [f"--set={key}={value}" for key, value in SMALL.items()]


def small(changes=()):
    return load_config("sim-b210", SMALL | dict(changes))


class Witness(Observer):
    def __init__(self):
        self.results, self.events, self.alignments, self.order = [], [], [], []

    def on_start(self, summary):
        self.summary = summary

    def on_event(self, event):
        self.events.append(event)
        self.order.append(event.text)

    def on_aligned(self, aligned):
        self.alignments.append(aligned)

    def on_result(self, result):
        self.results.append(result)
        self.order.append(result.frame.sequence)


def record(testbed, frames, out):
    seen = Witness()
    with RunWriter(testbed, frames, out, record=True) as writer:
        simulate(testbed, frames, [writer, seen])
    seen.testbed, seen.path = testbed, writer.path
    return seen


def write_again(seen, out, **options):
    """Feed a new writer what an earlier run gave."""
    with RunWriter(seen.testbed, len(seen.results), out, **options) as writer:
        writer.on_start(seen.summary)
        for event in seen.events:
            writer.on_event(event)
        for result in seen.results:
            writer.on_result(result)
        writer.on_end(True)
    return writer


def command(*arguments):
    return [sys.executable, "-m", "airsum", *map(str, arguments)]


def airsum(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, check=False, **options
    )


def edit_json(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def edit_text(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])
