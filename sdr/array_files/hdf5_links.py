"""The further names that links give to the arrays of an HDF5 file."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import h5py

from sdr.array_files.stored import MAX_VARIABLES, Stored, unread

_MAX_STEPS = 256


def linked(groups: dict[str, Any], names: dict[Any, str], found: list[Stored]) -> Iterator[Stored]:
    """What the links in `groups` stand for. `names` has each object's listed name, by its id."""
    by_name, listed = {stored.name: stored for stored in found}, set(names.values())
    links = ((group, prefix, key) for prefix, group in groups.items() for key in group)
    further = ((group, f"{prefix}{key}", key) for group, prefix, key in links)
    unlisted = (link for link in further if link[1] not in listed and link[2][0] != "#")
    for group, name, key in itertools.islice(unlisted, MAX_VARIABLES):
        target = _resolved(group, key)
        if isinstance(target, h5py.ExternalLink):
            where = f"{target.path[:60]} in another file, {target.filename[:200]}"
            yield unread(name, f"is a link to {where}, which is not followed; name that file")
        elif target is None:
            yield unread(name, "is a link that leads to nothing; name the array itself")
        elif (first := names.get(target.id, "")) in by_name:
            yield replace(by_name[first], name=name, is_link=True)
        elif first:
            for one in (one for one in found if one.name.startswith(f"{first}/")):
                yield replace(one, name=name + one.name.removeprefix(first), is_link=True)


def _resolved(item: Any, key: str) -> Any:
    """Go one link at a time, since HDF5 would open any other file that lies on the way."""
    steps = [key]
    for _ in range(_MAX_STEPS):
        if not steps:
            return item
        step = steps.pop(0)
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.SoftLink):
            item = item.file if link.path.startswith("/") else item
            steps[:0] = [part for part in link.path.split("/") if part not in ("", ".")]
        elif isinstance(link, h5py.HardLink):
            item = item[step]
        else:
            return link
    return None
