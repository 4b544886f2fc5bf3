"""From `--over KEY=A,B,C` to the configs of a sweep or a campaign."""

import hashlib
import itertools
import json
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

from sdr.config import Testbed, load_config, override
from sdr.config.dump import config_data
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.inputs import input_contents

_log = logging.getLogger(__name__)

_MAX_POINTS = 10_000
_NUMBER = r"\s*([-+]?(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?", re.ASCII)


@dataclass(frozen=True)
class Point:
    """One point of a grid."""

    testbed: Testbed
    """The whole config at this point."""
    values: dict[str, Any]
    """The value of each swept key, by its dotted name."""

    @cached_property
    def _id(self) -> str:
        settings = self.testbed.model_dump(
            mode="json", exclude_defaults=True, exclude={"name", "notes"}, warnings=False
        )
        # Hash input files by content, so that a sweep does not resume after one has changed.
        settings |= {k: v for k, v in input_contents(self.testbed).items() if v != "null"}
        return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def grid_points(
    config: str | Path | None,
    over: Sequence[str],
    overrides: Sequence[str] = (),
    seed: int | None = None,
) -> list[Point]:
    """Every combination of the values in `over`, the last key changing fastest."""
    axes: dict[str, list[str]] = {}
    for text in over:
        key, values = _parse(text)
        if key in axes:
            raise InputError(f"--over {key} is given twice; put all its values in one list")
        axes[key] = values
        _check_size(math.prod(map(len, axes.values())))
    changes = [
        [f"{key}={value}" for key, value in zip(axes, values, strict=True)]
        for values in itertools.product(*axes.values())
    ]
    try:
        base = load_config(config, overrides, seed)
    except InputError as error:
        try:  # the config may be valid only with the swept values applied
            base = load_config(config, [*overrides, *changes[0]], seed)
        except InputError:
            raise error from None

    points: dict[str, Point] = {}
    for change in changes:
        point = _point(base, change)
        if points.setdefault(point._id, point) is not point:
            raise InputError(f"--over: {' '.join(change)} repeats an earlier point; leave one out")
    return list(points.values())


def _parse(text: str) -> tuple[str, list[str]]:
    key, _, listed = (part.strip() for part in text.partition("="))
    items = [item.strip() for item in _split(listed)]
    if not (key and all(items)):
        raise InputError(
            f"--over {text[:60]!r}: write KEY=A,B,C or KEY=FIRST:LAST:STEP, "
            "as in --over access.snr_db=-10,-5,0"
        )
    values: list[str] = []
    for item in items:
        values += _expand(item)
        _check_size(len(values))
    return key.lower().replace("-", "_"), values


def _split(text: str) -> list[str]:
    """Split at the commas outside brackets, so that a value may itself be a list."""
    items, depth, start = [], 0, 0
    for index, character in enumerate(text):
        depth += (character in "[{") - (character in "]}")
        if character == "," and depth == 0:
            items.append(text[start:index])
            start = index + 1
    return [*items, text[start:]]


def _expand(item: str) -> list[str]:
    if not (match := _RANGE.fullmatch(item.replace("\N{MINUS SIGN}", "-"))):
        return [item]
    first, last, step = (Decimal(part) for part in match.groups("1"))
    # This also catches MATLAB's order, FIRST:STEP:LAST, whose "step" nearly always overshoots.
    if step == 0 or (first != last and (last - first) / step < 1):
        raise InputError(
            f"--over: a step of {step} does not lead from {first} to {last}; write FIRST:LAST:STEP"
        )
    count = int((last - first) / step) + 1
    # MATLAB's order is valid in ours too if the range crosses zero, as -10:2:10 does.
    if match[3] and first * step < 0 < last * step and abs(step) > abs(last):
        ours = f"FIRST:LAST:STEP, as in {first}:{step}:{last}"
        if count == 2 and (last - first) % step:
            raise InputError(
                f"--over: a step of {step} does not lead from {first} to {last}; write {ours}"
            )
        _log.warning(
            "--over: %s goes from %s to %s in steps of %s; for steps of %s, write %s",
            *(item, first, first + (count - 1) * step, step, last, ours),
        )
    _check_size(count)
    return [str(first + index * step) for index in range(count)]


def _check_size(points: int) -> None:
    if points > _MAX_POINTS:
        raise InputError(f"--over gives more than {_MAX_POINTS:,} points; use fewer values")


def _point(base: Testbed, change: list[str]) -> Point:
    try:
        testbed = override(base, change)
    except InputError as error:
        raise InputError(re.sub("^--set", "--over", str(error))) from None
    data = config_data(testbed)
    pairs = (text.split("=", 1) for text in change)
    return Point(testbed, {key: _look_up(data, key, text) for key, text in pairs})


def _look_up(data: Any, key: str, written: str) -> Any:
    """The value as the config parsed it, so that `1e1` is a number and `QPSK` is `qpsk`."""
    for name in key.split("."):
        children = {str(child): value for child, value in data.items()}
        if name not in children:
            return written
        data = children[name]
    return written if isinstance(data, dict) else data
