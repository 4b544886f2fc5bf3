"""What a report says of a run, from its folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sdr.config import dump_config
from sdr.monitoring.views.observer import blank_snapshot, numbers_of
from sdr.monitoring.views.snapshot import Snapshot, read_snapshot
from sdr.monitoring.views.timeline import timeline_of
from sdr.results import Aligned, Event
from sdr.results.records import Verdict
from sdr.runs import Run

_MOST_EVENTS = 2000
_MOST_CHARACTERS = 500
_SHOWN_ELSEWHERE = ("format", "version", "name", "figures", "calibration", "frames_asked")
_UNJUDGED = Verdict("unknown", None, "No verdict: this folder has no views.json.")


def run_content(run: Run) -> dict[str, Any]:
    latest = {aligned.ap: aligned for aligned in run.alignments}
    facts = {key: value for key, value in run.info.items() if key not in _SHOWN_ELSEWHERE}
    figures = run.info.get("figures")
    facts["files"] = figures.get("files") if isinstance(figures, dict) else None
    return {
        "views": _views(run),
        "config": dump_config(run.testbed),
        "facts": [[key, _text(value)] for key, value in _flat(facts) if value not in (None, [])],
        "reciprocity": run.testbed.calibration.reciprocity,
        "alignments": [_alignment(latest[ap]) for ap in sorted(latest)],
        "calibration": [_calibration_row(entry) for entry in run.calibration],
    }


def differences(runs: Sequence[Run]) -> list[list[str]]:
    """A row for each key on which the configs disagree: the key, and each run's value."""
    configs = [dict(_flat(run.testbed.model_dump(mode="json", warnings=False))) for run in runs]
    keys = dict.fromkeys(key for config in configs for key in config)
    rows = [(key, [config.get(key, "") for config in configs]) for key in keys]
    return [
        [key, *map(_text, values)]
        for key, values in rows
        if any(value != values[0] for value in values)
    ]


def _views(run: Run) -> Snapshot:
    """The saved views, updated from the tables, which are seconds newer if the run was killed."""
    stated = blank_snapshot(run.testbed, [_UNJUDGED])
    views = read_snapshot(run.path) or stated
    views.name, views.notes = stated.name, stated.notes
    views.simulated, views.status = run.simulated, "complete" if run.complete else "interrupted"
    views.figures, views.timeline = numbers_of(run.figures), timeline_of(run.frames)
    asked = run.info.get("frames_asked")
    views.frames_wanted = asked if isinstance(asked, int) else run.summary.frames
    views.events = events = list(run.events)
    if len(events) > _MOST_EVENTS:
        kept = _MOST_EVENTS // 2
        text = f"{len(events) - 2 * kept:,} events are left out here; events.csv has all"
        events[kept:-kept] = [Event(events[kept].time_s, "omitted", None, text)]
    return views


def _alignment(aligned: Aligned) -> dict[str, object]:
    middle = np.atleast_2d(aligned.ap_ratios)
    middle = middle[:, middle.shape[1] // 2 :][:, :1].ravel()  # the subcarrier beside the carrier
    ratios = [20 * np.log10(np.abs(middle) + 1e-30), np.angle(middle, deg=True)]
    return {
        "ap": aligned.ap,
        "time_s": aligned.time_s,
        "advance_samples": aligned.advance_samples,
        "misfit_db": aligned.misfit_db,
        "ratios": np.array(ratios, float).round(2).T.tolist(),
    }


def _calibration_row(entry: dict[str, Any]) -> list[str]:
    status = f"not used: {entry['stale']}" if entry.get("stale") else "applied"
    return [*(_text(entry.get(key, "")) for key in ("node", "routine", "made")), _text(status)]


def _flat(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and prefix.count(".") < 8:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _text(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…"
