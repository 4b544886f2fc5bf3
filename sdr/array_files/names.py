"""Finding a variable by the name that a user gives, and listing variables in a message."""

from pathlib import Path

from sdr.array_files.cells import INDEX
from sdr.array_files.stored import Stored
from sdr.errors import InputError

_SHOWN = 8


def named(path: Path, found: list[Stored], variable: str, option: str) -> Stored:
    """A file whose one array has no name, as a .npy file, answers to any."""
    if len(found) == 1 and not found[0].name:
        return found[0]
    if matches := _matching(found, variable):
        return matches[0]
    for whole in _matching(found, INDEX.sub("", variable)):
        if whole.pick and (part := whole.pick(variable)):
            return part
    fields = [one for one in found if _plain(one.name).startswith(_plain(variable) + "/")]
    if not (choices := [one for one in fields or found if one.is_numeric]):
        raise without_numbers(path, fields or found)
    cause = (
        f"{variable[:60]!r} is not one array" if fields else f"has no variable {variable[:60]!r}"
    )
    raise InputError(f"{path}: {cause}; set {option} to one of {listed(choices)}")


def check_readable(path: Path, stored: Stored, padded: tuple[int, ...] = ()) -> None:
    """Refuse what holds no numbers. Cells may differ in size only along the axes `padded`."""
    if stored.obstacle or not stored.is_numeric:
        raise without_numbers(path, [stored])
    if uneven := [str(axis + 1) for axis in stored.uneven if axis not in padded]:
        raise InputError(
            f"{path}: the cells of {stored} differ in size along axis {' and '.join(uneven)}; make "
            "them alike, or name one by its index, as MATLAB does"
        )


def without_numbers(path: Path, found: list[Stored]) -> InputError:
    for stored in found:
        if stored.obstacle:
            return InputError(f"{path}: {f'{stored.name[:60]} {stored.obstacle}'.strip()}")
    names = ", ".join(stored.name[:60] for stored in found[:_SHOWN] if stored.name)
    what = f"no numbers{f' in {names}' * bool(names)}" if found else "no arrays"
    return InputError(f"{path}: holds {what}; save the values as a plain array of numbers")


def listed(found: list[Stored]) -> str:
    more = f" and {len(found) - _SHOWN} more" if len(found) > _SHOWN else ""
    return ", ".join(map(str, found[:_SHOWN])) + more


def _matching(found: list[Stored], variable: str) -> list[Stored]:
    wanted = _plain(variable)
    exact = [stored for stored in found if _plain(stored.name) == wanted]
    loose = [stored for stored in found if _plain(stored.name).lower() == wanted.lower()]
    return exact[:1] or (loose if len(loose) == 1 else [])


def _plain(name: str) -> str:
    """A struct's field is `data.H` to MATLAB and `/data/H` to HDF5."""
    return name.strip().replace(".", "/").strip("/")
