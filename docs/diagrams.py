"""`python docs/diagrams.py`: draw the two pictures of architecture.md into docs/images."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle

from sdr.config import load_config
from sdr.payloads.cellfree.payload import CellFree
from sdr.phy.layout import Layout

IMAGES = Path(__file__).with_name("images")
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#555555"
PALE = {BLUE: "#dcecf6", ORANGE: "#fbe5d5", GREY: "#f0f0f0"}
CENTRED = {"ha": "center", "va": "center"}

Position = tuple[float, float]


def _box(axes: Axes, centre: Position, size: Position, colour: str, title: str, text: str) -> None:
    (x, y), (width, height) = centre, size
    corner = x - width / 2, y - height / 2
    style = {"boxstyle": "round,pad=0,rounding_size=1", "fc": PALE[colour], "ec": colour}
    axes.add_patch(FancyBboxPatch(corner, width, height, **style))
    top = y + height / 2
    axes.text(x, top - 2.4 if text else y, title, weight="bold", **CENTRED)
    axes.text(x, top - 4.8, text, ha="center", va="top", linespacing=1.7)


def _arrow(axes: Axes, start: Position, end: Position, colour: str, **style: object) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "lw": 1.5, "shrinkA": 0, "shrinkB": 0} | style
    axes.annotate("", end, start, arrowprops=style)


def architecture() -> Figure:
    figure = Figure(figsize=(10, 4.9))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 100), ylim=(0, 49))
    axes.set_axis_off()
    rows, middle, air = {"1": 38, "2": 26, "L": 11}, 26, 64
    for x, title in ((17, "Access link"), (air - 2, "Fronthaul")):
        axes.text(x, 46.5, title, color=GREY, size=12, **CENTRED)

    for user, y in {"1": 34, "K": 16}.items():
        _box(axes, (6, y), (9, 5), GREY, f"User {user}", "")
        for row in rows.values():
            _arrow(axes, (10.5, y), (22, row + (y - row) / 12), GREY, lw=0.9)
    axes.text(6, 25, "\N{VERTICAL ELLIPSIS}", size=16, **CENTRED)

    for ap, y in rows.items():
        work = rf"sends $H_{ap}^H H_{ap}$ and $H_{ap}^H y_{ap}$"
        _box(axes, (34, y), (24, 9), ORANGE, f"AP {ap}", work)
        _arrow(axes, (46, y), (air, middle), ORANGE, shrinkB=17, lw=2.2)
    axes.text(34, 18.5, "\N{VERTICAL ELLIPSIS}", size=16, **CENTRED)

    circle = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": ORANGE, "lw": 2}
    axes.text(air, middle, "+", size=22, color=ORANGE, bbox=circle, **CENTRED)
    axes.text(air + 1, 18.5, "The air adds\nthe APs' signals", color=ORANGE, **CENTRED)
    _arrow(axes, (air, middle), (76, middle), ORANGE, shrinkA=17, lw=2.2)
    work = (
        "receives both sums,\n" r"$\sum H_l^H H_l$ and $\sum H_l^H y_l$," "\nand detects the users"
    )
    _box(axes, (87.3, middle), (22.6, 14), BLUE, "CPU", work)

    _arrow(axes, (87, 33), (46, 41), BLUE, connectionstyle="angle,angleA=90,angleB=0,rad=10")
    axes.text(68, 42.5, "Beacon, to all APs: timing and channel", color=BLUE, **CENTRED)
    control = {"connectionstyle": "angle,angleA=90,angleB=0,rad=10", "arrowstyle": "<|-|>"}
    _arrow(axes, (87, 19), (46, 8), GREY, ls=(0, (4, 2)), **control)
    words = "Control link, with all APs: grants and reports,\nby network or by air"
    axes.text(68, 4.6, words, color=GREY, **CENTRED)
    return figure


def _parts(layout: Layout) -> list[tuple[str, int, str]]:
    """Each part of one frame in order of time: its name, its samples and its sender's colour."""
    uplink = layout.uplink_start % layout.period
    roll_call, pilot = layout.roll_call.samples, layout.probe_samples
    return [
        ("Beacon", layout.beacon.samples, BLUE),
        ("Guard", uplink - roll_call - layout.beacon.samples, GREY),
        ("Roll call", roll_call, ORANGE),
        ("Common pilot", pilot, ORANGE),
        ("Statistics", layout.sum_samples - pilot, ORANGE),
        ("Roll call", roll_call, ORANGE),
        ("Service slot", layout.sounding_samples, ORANGE),
        ("Lead-in", layout.period - uplink - layout.uplink_samples, GREY),
    ]


def _bar(axes: Axes, start: float, length: float, y: float, colour: str) -> None:
    axes.add_patch(Rectangle((start, y - 0.3), length, 0.6, fc=PALE[colour], ec=colour))


def _draw_parts(axes: Axes, layout: Layout) -> None:
    start, longest = 0, 2600
    for name, samples, colour in _parts(layout):
        width = min(samples, longest)
        _bar(axes, start, width, 0, colour)
        label = f"{name}\n(shortened here)" if width < samples else name
        axes.text(start + width / 2, 0, label, rotation=90 * (width < 600), **CENTRED)
        axes.text(start + width / 2, -0.38, f"{samples:,}", color=GREY, **CENTRED)
        start += width
    axes.set(xlim=(-20, start + 20), ylim=(-0.47, 0.33))
    axes.set_axis_off()
    length = f"{layout.period:,} samples, or {layout.period_s * 1e3:.1f} ms"
    axes.set_title(f"One frame: {length} at {layout.sample_rate_hz / 1e6:g} MS/s", loc="left")


def _draw_pipeline(axes: Axes, layout: Layout) -> None:
    to_ms = 1e3 / layout.sample_rate_hz
    period, beacon = layout.period * to_ms, layout.beacon.samples * to_ms
    answer = (layout.uplink_start - layout.opening) * to_ms
    burst = (layout.opening + layout.uplink_samples) * to_ms
    lag = layout.uplink_start // layout.period

    def numbered(offset: int) -> str:
        return f"n{offset:+}".replace("-", "\N{MINUS SIGN}") if offset else "n"

    for frame in (0, 1):
        start = answer + (frame - lag) * period
        _bar(axes, frame * period, beacon, 1.1, BLUE)
        axes.text(frame * period + beacon + 0.2, 1.1, f"Beacon {numbered(frame)}", va="center")
        _bar(axes, start, burst, 0, ORANGE)
        axes.text(start + burst / 2, 0, f"Answer to beacon {numbered(frame - lag)}", **CENTRED)
    _arrow(axes, (beacon, 0.55), (answer, 0.55), GREY, arrowstyle="<|-|>", lw=1)
    gap = f" Turnaround gap: {answer - beacon:.0f} ms "
    axes.text((beacon + answer) / 2, 0.55, gap, color=GREY, backgroundcolor="white", **CENTRED)
    axes.set(xlim=(-0.1, 2 * period), ylim=(-0.5, 1.5), xlabel="Time (ms)")
    axes.set_yticks([1.1, 0], ["CPU", "All APs"], weight="bold")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_title("Two frames: the APs answer an earlier beacon", loc="left")


def frame() -> Figure:
    layout = CellFree(load_config("sim-b210")).layout
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    figure.get_layout_engine().set(hspace=0.1, w_pad=0.12, h_pad=0.08)
    parts, pipeline = figure.subplots(2)
    _draw_parts(parts, layout)
    _draw_pipeline(pipeline, layout)
    return figure


if __name__ == "__main__":
    for draw in (architecture, frame):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=120)
