"""Rows of results as curves, each in its confidence band."""

import io
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdr.grid.rows import Row, is_number
from sdr.runs.files import replace_file

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c6d31"]
_MARKS = [("o", "-"), ("x", ":"), ("s", "-."), ("^", "-")]
_DASHES = [(5, 2), (2, 1), (7, 2, 1, 2), (9, 4)]
_MOST_CURVES = 16
_THROUGHPUT = "throughput_bps"
_TITLES = {
    "ser": "Symbol error rate",
    "ber": "Coded bit error rate",
    "nmse_gramian_db": "NMSE of the Gramian (dB)",
    "nmse_matched_filter_db": "NMSE of the matched filter (dB)",
    _THROUGHPUT: "Throughput (Mbit/s)",
}

_Labels = tuple[str, ...]


def plain_label(key: str, value: Any) -> str:
    shown = f"{value:g}" if isinstance(value, float) else "null" if value is None else value
    return f"{key.rpartition('.')[2]} = {shown}"[:40].replace("$", r"\$")


@dataclass(frozen=True)
class Chart:
    """Results against the key `x`, with a curve for each combination of the keys in `curves`."""

    x: str
    x_title: str
    curves: Sequence[str]
    metrics: Sequence[str]
    label: Callable[[str, Any], str] = plain_label

    def draw(self, rows: Sequence[Row], title: str) -> Figure:
        groups: dict[_Labels, list[Row]] = {}
        for row in rows:
            labels = tuple(self.label(key, row[key]) for key in self.curves)
            groups.setdefault(labels, []).append(row)
        if len(groups) > _MOST_CURVES:
            title += f" (first {_MOST_CURVES} of {len(groups)} curves)"
            groups = dict(itertools.islice(groups.items(), _MOST_CURVES))
        figure, panels = new_figure(len(self.metrics), title)
        numeric = all(is_number(row.get(self.x)) for row in rows)
        named = [] if numeric else list(dict.fromkeys(map(self._name, rows)))
        for axes, metric in zip(panels, self.metrics, strict=True):
            self._draw_panel(axes, groups, metric, named)
            axes.set_xlabel(self.x_title, parse_math=self.label is not plain_label)
            axes.set_ylabel(_TITLES[metric])
            if named:
                axes.set_xticks(range(len(named)), named, rotation=30 * (len(named) > 4))
                axes.set_xlim(-0.5, len(named) - 0.5)
        handles, texts = panels[0].get_legend_handles_labels()
        widest = max(map(len, texts), default=0)
        columns = max(1, min(len(texts), int(15 * figure.get_figwidth()) // (widest + 8)))
        figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(texts) // columns))
        figure.legend(handles, texts, loc="outside lower center", ncols=columns, fontsize="small")
        return figure

    def _name(self, row: Row) -> str:
        return plain_label("", row[self.x]).removeprefix(" = ") if self.x else ""

    def _draw_panel(
        self, axes: Axes, groups: dict[_Labels, list[Row]], metric: str, named: list[str]
    ) -> None:
        is_rate = metric != _THROUGHPUT and not metric.endswith("_db")
        curves = []
        for labels, (colour, (marker, line)) in zip(groups, _styles(list(groups)), strict=True):
            rows = groups[labels] if named else sorted(groups[labels], key=lambda row: row[self.x])
            x = [named.index(self._name(row)) if named else row[self.x] for row in rows]
            curves.append(_Curve(labels, x, rows, colour))
            y = _column(rows, metric, is_rate) / (1e6 if metric == _THROUGHPUT else 1)
            has_rivals = any(f"{metric}_quantized" in row for row in rows)
            name = ["over the air"] * (has_rivals or not labels)
            axes.plot(
                x,
                y,
                color=colour,
                marker=marker,
                linestyle="" if named else line,
                markerfacecolor="none",
                label=", ".join([*name, *labels]),
            )
            _draw_interval(axes, curves[-1], metric, is_rate, colour, bars=bool(named))
        if is_rate:
            for reference in _REFERENCES:
                reference.draw(axes, curves, metric, joined=not named)
            _scale_for_rates(axes)
        elif metric == _THROUGHPUT:
            axes.set_ylim(0, 1.08 * _values(axes).max(initial=0) or 1)


@dataclass(frozen=True)
class _Curve:
    labels: _Labels
    x: list[Any]
    rows: list[Row]
    colour: str


@dataclass(frozen=True)
class _Reference:
    """Another fronthaul, whose error rates are in the columns that end in `suffix`."""

    suffix: str
    name: str
    marker: str
    colour: str
    has_band: bool = False

    def draw(self, axes: Axes, curves: list[_Curve], metric: str, *, joined: bool) -> None:
        """Draw it once for all the curves that have the same values of it."""
        column = f"{metric}_{self.suffix}"
        alike: dict[bytes, list[_Curve]] = {}
        for curve in curves:
            if any(row.get(column) is not None for row in curve.rows):
                alike.setdefault(_column(curve.rows, column, True).tobytes(), []).append(curve)
        is_wired = self.suffix == "wired"
        for dashes, sharing in zip(itertools.cycle(_DASHES), alike.values()):
            first = sharing[0]
            common = [part for part in first.labels if all(part in c.labels for c in sharing)]
            # Among several curves, a baseline takes the colour of the one that it belongs to.
            colour = self.colour
            if len(curves) > 1 and not is_wired:
                colour = first.colour if len(alike) > 1 else "grey"
            axes.plot(
                first.x,
                _column(first.rows, column, True),
                color=colour,
                linewidth=1.5 if self.has_band else 1,
                linestyle=(0, dashes) if joined else "",
                marker="_" if is_wired and not joined else self.marker,
                markersize=(3 if joined else 14) if is_wired else 4,
                label=", ".join([self.name, *(common if len(alike) > 1 else [])]),
            )
            if self.has_band:
                _draw_interval(axes, first, column, True, colour, bars=not joined)


_REFERENCES = [
    _Reference("quantized", "digital", "D", COLOURS[1], has_band=True),
    _Reference("wired", "wired", ".", "black"),
    _Reference("local", "local MMSE", "v", COLOURS[2]),
    _Reference("small_cells", "small cells", "P", COLOURS[3]),
]


def _draw_interval(
    axes: Axes, curve: _Curve, column: str, is_rate: bool, colour: str, *, bars: bool
) -> None:
    y, low, high = (_column(curve.rows, column + end, is_rate) for end in ("", "_low", "_high"))
    if bars or len(curve.x) == 1:
        axes.vlines(curve.x, low, high, color=colour, alpha=0.5)
    else:
        seen = np.isfinite(y).tolist()
        axes.fill_between(curve.x, low, high, seen, color=colour, alpha=0.12, linewidth=0)


def new_figure(panels: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(2.4 + 3.6 * panels, 4.0), layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize="medium")
    axes = [figure.add_subplot(1, panels, panel + 1) for panel in range(panels)]
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def save_figure(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    undated = {"CreationDate": None} if path.suffix == ".pdf" else None
    figure.savefig(content, format=path.suffix[1:], dpi=130, metadata=undated)
    replace_file(path, [content.getvalue()])


def _column(rows: Sequence[Row], name: str, is_rate: bool) -> Any:
    values = np.array([row.get(name) for row in rows], float)
    return np.where(values > 0, values, np.nan) if is_rate else values


def _styles(curves: list[_Labels]) -> list[tuple[str, tuple[str, str]]]:
    """Colour by the first key and mark by the rest. With too many, take the styles in turn."""
    firsts = list(dict.fromkeys(labels[:1] for labels in curves))
    rests = list(dict.fromkeys(labels[1:] for labels in curves))
    if len(firsts) <= len(COLOURS) and len(rests) <= len(_MARKS):
        return [(COLOURS[firsts.index(c[:1])], _MARKS[rests.index(c[1:])]) for c in curves]
    return [(colour, mark) for mark in _MARKS for colour in COLOURS][: len(curves)]


def _values(axes: Axes) -> Any:
    """The heights of all the points that are drawn."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    return values[np.isfinite(values)]


def _scale_for_rates(axes: Axes) -> None:
    """Scale the axis to the curves alone, since the bands reach far down when errors are few."""
    rates = _values(axes)
    if rates.size:
        axes.set_ylim(rates.min() / 2, min(rates.max() * 2, 1.0))
    else:
        axes.set_ylim(1e-6, 1)
        axes.text(0.5, 0.5, "no errors seen", ha="center", transform=axes.transAxes)
    axes.set_yscale("log")
