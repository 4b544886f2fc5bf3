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

from airsum.sweep.results import Row, is_number
from sdr.runs.files import replace_file

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c6d31"]
_MARKS = [("o", "-"), ("x", ":"), ("s", "-."), ("^", "-")]
_WIRED_DASHES = [(5, 2), (2, 1), (7, 2, 1, 2), (9, 4)]
_MOST_CURVES = 16
_TITLES = {
    "ser": "Symbol error rate",
    "ber": "Coded bit error rate",
    "nmse_gramian_db": "NMSE of the Gramian (dB)",
    "nmse_matched_filter_db": "NMSE of the matched filter (dB)",
}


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
        groups: dict[tuple[str, ...], list[Row]] = {}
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
        self, axes: Axes, groups: dict[tuple[str, ...], list[Row]], metric: str, named: list[str]
    ) -> None:
        is_rate = not metric.endswith("_db")
        wired: dict[bytes, list[tuple[str, ...]]] = {}
        curves = {}
        for labels, (colour, (marker, line)) in zip(groups, _styles(list(groups)), strict=True):
            rows = groups[labels] if named else sorted(groups[labels], key=lambda row: row[self.x])
            x = [named.index(self._name(row)) if named else row[self.x] for row in rows]
            y, low, high = (_column(rows, metric + end, is_rate) for end in ("", "_low", "_high"))
            axes.plot(
                x,
                y,
                color=colour,
                marker=marker,
                linestyle="" if named else line,
                markerfacecolor="none",
                label=", ".join(labels) or "over the air",
            )
            if named or len(x) == 1:
                axes.vlines(x, low, high, color=colour, alpha=0.5)
            else:
                seen = np.isfinite(y).tolist()
                axes.fill_between(x, low, high, seen, color=colour, alpha=0.12, linewidth=0)
            if is_rate:
                curves[labels] = x, _column(rows, f"{metric}_wired", is_rate)
                wired.setdefault(curves[labels][1].tobytes(), []).append(labels)
        for dashes, sharing in zip(itertools.cycle(_WIRED_DASHES), wired.values()):
            common = [part for part in sharing[0] if all(part in labels for labels in sharing)]
            axes.plot(
                *curves[sharing[0]],
                color="black",
                linewidth=1,
                linestyle="" if named else (0, dashes),
                marker="_" if named else ".",
                markersize=14 if named else 3,
                label=", ".join(["wired", *(common if len(wired) > 1 else [])]),
            )
        if is_rate:
            _scale_for_rates(axes)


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


def _styles(curves: list[tuple[str, ...]]) -> list[tuple[str, tuple[str, str]]]:
    """Colour by the first key and mark by the rest. With too many, take the styles in turn."""
    firsts = list(dict.fromkeys(labels[:1] for labels in curves))
    rests = list(dict.fromkeys(labels[1:] for labels in curves))
    if len(firsts) <= len(COLOURS) and len(rests) <= len(_MARKS):
        return [(COLOURS[firsts.index(c[:1])], _MARKS[rests.index(c[1:])]) for c in curves]
    return [(colour, mark) for mark in _MARKS for colour in COLOURS][: len(curves)]


def _scale_for_rates(axes: Axes) -> None:
    """Scale the axis to the curves alone, since the bands reach far down when errors are few."""
    rates = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    rates = rates[np.isfinite(rates)]
    if rates.size:
        axes.set_ylim(rates.min() / 2, min(rates.max() * 2, 1.0))
    else:
        axes.set_ylim(1e-6, 1)
        axes.text(0.5, 0.5, "no errors seen", ha="center", transform=axes.transAxes)
    axes.set_yscale("log")
