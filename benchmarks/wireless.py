"""Control by air: what it costs the sum, how soon APs join, and what grows with their number."""

from collections import deque
from collections.abc import Iterator

from matplotlib.figure import Figure

from benchmarks.common.measure import Row
from benchmarks.common.plots import saved
from sdr.config import Testbed, load_config
from sdr.control.air.hub import AirHub
from sdr.control.air.link import AirLink
from sdr.control.air.packets import PacketCodec
from sdr.identity import Node
from sdr.nodes.air_control import dimensions_of
from sdr.payloads.cellfree.payload import CellFree
from sdr.phy.layout import Layout
from sdr.radio import Radio
from sdr.results import Observer, Result, Score
from sim_backend.air import Air
from sim_backend.simulation import simulate

_NAME, _SEEDS, _FRAMES = "sim-b210-wireless", range(1, 6), 150
_COUNTS = (4, 8, 16, 32, 64, 128, 256)
_LATE_S, _DROP_FRAMES, _AFTER_DROP = 3.5, 25, 3
_SAME_DROPS = f"access.frames_per_drop={_DROP_FRAMES}"
_FLOOR = "access.modulation=16qam", "access.snr_db=20"
_NMSES = "nmse_gramian_db", "nmse_matched_filter_db"


class _Run(Observer):
    """With `late`, the last AP is switched on while the others already sum."""

    def __init__(self, testbed: Testbed, frames: int = _FRAMES, *, late: bool = False) -> None:
        self.layout, air = CellFree(testbed).layout, Air(testbed)
        self.frames: list[tuple[int, int, float, int, Score]] = []

        def open_radio(node: Node) -> Radio:
            radio = air.radio(node)
            if late and node == Node("ap", testbed.aps.count):
                radio.wait_until(radio.now() + round(_LATE_S * testbed.radio.sample_rate_hz))
            return radio

        self.figures = simulate(testbed, frames, [self], air=air, open_radio=open_radio).figures()

    def on_result(self, result: Result) -> None:
        frame = result.frame
        if frame.contents and result.score:
            aps = len(frame.contents.contributors)
            self.frames.append((frame.sequence, frame.number, frame.time_s, aps, result.score))

    def first_s(self, aps: int) -> float:
        """When the first sum of this many APs had arrived."""
        return next((each[2] for each in self.frames if each[3] == aps), float("inf"))

    @property
    def share(self) -> float:
        """Of the air time from the first sum on that is data symbols of a sum."""
        layout, spanned = self.layout, self.frames[-1][1] - self.frames[0][1] + 1
        samples = len(self.frames) * layout.data_symbols * layout.ofdm.symbol_samples
        return samples / (spanned * layout.period)

    def ser_after_drops(self) -> float:
        chosen = (each[4] for each in self.frames if each[0] % _DROP_FRAMES < _AFTER_DROP)
        return sum(chosen, Score()).figures()["ser"]


def _span(values: list[float], style: str, unit: str = "") -> str:
    return f"{min(values):{style}} to {max(values):{style}}{unit}"


def _quality() -> Iterator[Row]:
    runs = [_Run(load_config(_NAME, (), seed)) for seed in _SEEDS]
    for key in _NMSES:
        yield Row(f"{key}, seeds 1 to 5", _span([run.figures[key] for run in runs], ".1f", " dB"))
    for work, settings in {"as shipped": (), "with the same drops": (_SAME_DROPS,)}.items():
        wired = [_Run(load_config("sim-b210-free", settings, seed)) for seed in _SEEDS]
        for key in _NMSES:
            losses = [a.figures[key] - b.figures[key] for a, b in zip(runs, wired, strict=True)]
            text = ", ".join(f"{loss:+.1f}" for loss in losses) + " dB"
            yield Row(f"{key} over sim-b210-free {work}", text, "+1.5 dB", max(losses) <= 1.5)
    shares, starts = [100 * run.share for run in runs], [run.first_s(8) for run in runs]
    yield Row(
        "air time that carries the sum", _span(shares, ".1f", " %"), "55 %", min(shares) >= 55
    )
    yield Row("eight APs are in the sum after", _span(starts, ".2f", " s"), "3 s", max(starts) <= 3)
    yield Row("latency", _span([run.figures["latency_s"] for run in runs], ".2f", " s"))
    rates = [run.figures["control_bps"] / 8e3 for run in runs]
    yield Row("control for each AP", _span(rates, ".1f", " kbit/s"), "40 kbit/s", max(rates) <= 40)


def _error_rates() -> Iterator[Row]:
    """A few drops decide these figures, so the wired testbed is given the same ones."""
    settings = *_FLOOR, _SAME_DROPS
    for name in (_NAME, "sim-b210-free"):
        runs = [_Run(load_config(name, settings, seed), 100) for seed in _SEEDS]
        for work, rates in {
            "all frames": [run.figures["ser"] for run in runs],
            f"{_AFTER_DROP} frames after each drop": [run.ser_after_drops() for run in runs],
        }.items():
            text = ", ".join(f"{rate:.2e}" for rate in rates)
            yield Row(f"{name}: SER of 16-QAM at 20 dB, {work}", text, "1e-3", max(rates) < 1e-3)


def _latecomer() -> Row:
    testbeds = (load_config(_NAME, ["control.start_wait_s=1.5"], seed) for seed in _SEEDS)
    waits = [_Run(testbed, 130, late=True).first_s(8) - _LATE_S for testbed in testbeds]
    return Row("a latecomer is in the sum after", _span(waits, ".2f", " s"), "1 s", max(waits) <= 1)


def _joining_s(testbed: Testbed, layout: Layout) -> tuple[float, float]:
    """Until all APs have an address, and the polling cycle. Packets are bytes, not waveforms."""
    dimensions, packets = dimensions_of(testbed, layout), PacketCodec(0, None)
    assert dimensions
    hub = AirHub(dimensions, packets, bytes(8))
    links = [AirLink(dimensions, packets, str(ap).encode()) for ap in testbed.aps.ids]
    slots: deque[tuple[int, list[bytes]]] = deque()
    frame = 0
    while not all(link.association for link in links):
        octets = hub.downlink(frame)
        for link in links:
            (link.downlink if link.follows_cpu else link.consider)(frame, octets, frame)
        slots.append((frame, [sent for link in links if (sent := link.uplink(0))]))
        if len(slots) == dimensions.round_trip_frames:
            asked, answers = slots.popleft()
            hub.uplink(asked, answers[0] if len(answers) == 1 else None, 0 if answers else None)
        frame += 1
    return frame * layout.period_s, dimensions.cycle_frames * layout.period_s


def _scaling() -> Iterator[Row]:
    testbeds = [load_config(_NAME, [f"aps.count={aps}"]) for aps in _COUNTS]
    layouts = [CellFree(testbed).layout for testbed in testbeds]
    periods_ms = [1e3 * layout.period_s for layout in layouts]
    controls_ms = [
        1e3
        * (layout.control.downlink_samples + layout.control.slot_samples)
        / layout.sample_rate_hz
        for layout in layouts
        if layout.control
    ]
    joins_s, cycles_s = zip(*map(_joining_s, testbeds, layouts), strict=True)
    for aps, *figures in zip(_COUNTS, controls_ms, periods_ms, cycles_s, joins_s, strict=True):
        text = "control {:.1f} ms of {:.1f}; polled every {:.2f} s; all have joined in {:.1f} s"
        yield Row(f"{aps} APs", text.format(*figures))
    figure = Figure((9, 3.4), layout="constrained")
    figure.suptitle("Control by air on sim-b210-wireless, simulated")
    flat, growing = figure.subplots(1, 2, sharex=True)
    flat.plot(_COUNTS, periods_ms, "k--", label="the whole frame")
    flat.plot(_COUNTS, controls_ms, "o-", label="control symbols and slot")
    flat.set(ylabel="Air time a frame (ms)", ylim=(0, 25), title="What does not grow")
    growing.plot(_COUNTS, joins_s, "s-", color="C1", label="random access, until all have joined")
    growing.plot(_COUNTS, cycles_s, "o-", color="C2", label="longest wait for a poll")
    growing.set(ylabel="Air time (s)", yscale="log", ylim=(0.1, 200), title="What does")
    for axes, place in ((flat, "center left"), (growing, "upper left")):
        axes.set(xscale="log", xlabel="APs", xticks=_COUNTS, xticklabels=_COUNTS)
        axes.xaxis.minorticks_off()
        axes.legend(frameon=False, loc=place)
    yield saved(figure, "wireless")


def rows() -> Iterator[Row]:
    yield from _quality()
    yield from _error_rates()
    yield _latecomer()
    yield from _scaling()
