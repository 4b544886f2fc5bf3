"""Which columns of a sheet hold x, y and z, and in what unit."""

import re
from typing import NamedTuple

from sdr.array_files.sheet import Row

_UNITS_M = {"m": 1, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048, "in": 0.0254}
_UNITS_M |= {"yd": 0.9144, "mi": 1609.344}
_SPELLED = {"foot": "ft", "feet": "ft", "inch": "in", "inches": "in", "'": "ft", '"': "in"}
_SPELLED |= {"yard": "yd", "yards": "yd", "mile": "mi", "miles": "mi"}
_SPELLED |= {
    f"{prefix}{word}": f"{letter}m"
    for prefix, letter in (("", ""), ("centi", "c"), ("milli", "m"), ("kilo", "k"))
    for word in ("metre", "metres", "meter", "meters")
}
_AXES = {"x": 0, "east": 0, "easting": 0, "y": 1, "north": 1, "northing": 1, "z": 2, "height": 2}
# These stand for z only if no column has one of the names above.
_HEIGHTS = {"altitude", "alt", "elevation", "elev", "h", "up", "agl", "hgt", "höhe", "hoehe"}
_FILLERS = {"pos", "position", "coord", "coordinate", "loc", "location", "antenna", "ant"}
_FILLERS |= {"ap", "ue", "user", "bs", "tx", "rx", "node", "above", "ground", "floor"}
_UNIT_NAME = re.compile(
    r"(length[ _]?|längen)?(units?|einheit(en)?|unités?|unidad(es)?|uom)([ _]of[ _]length)?"
)
# "in" is a preposition, unless it follows "unit", stands in brackets or ends the row.
_INCHES = re.compile(r"units?\W+in\b(?!\s+\w)|[(\[]in[)\]]|(\b|(?<=[\d_]))in\W*$")


class Column(NamedTuple):
    place: int
    unit: str
    """As it is written, or "" if none is."""


def unit_m(text: str) -> float | None:
    """The metres in a unit of length, or None if it is not one."""
    word = text.strip("[]() .").lower()
    return _UNITS_M.get(_SPELLED.get(word, word))


def header_columns(row: Row) -> list[Column]:
    """If this row is a header: the columns of x, y and perhaps z."""
    # Where several columns may be one coordinate, the plainest name has the lowest rank, and wins.
    rivals: dict[int, list[tuple[int, Column]]] = {}
    has_angles = any(cell.lower().startswith("az") for cell in row.cells)
    for place, cell in enumerate(row.cells):
        name, unit = _name_and_unit(cell)
        qualified = bool(_FILLERS.intersection(re.findall(r"[^\W_]+", cell.lower())))
        known = not unit or unit_m(unit) is not None
        # `x (px)` is x in an unknown unit, but `x_error` and `elevation (deg)` are something else.
        if name in _AXES and (known or re.search(r"[(\[/]", cell)):
            rank = 4 * (not known) + 2 * (name == "height") + qualified
            rivals.setdefault(_AXES[name], []).append((rank, Column(place, unit)))
        elif name in _HEIGHTS and known and not (name.startswith("elev") and has_angles):
            rivals.setdefault(2, []).append((8, Column(place, unit)))
    found = []
    for _, ranked in sorted(rivals.items()):
        best, *others = sorted(ranked)
        if not (others and others[0][0] == best[0]):
            found.append(best[1])
        elif best[0] < 8:
            return []
    return found if {0, 1} <= rivals.keys() else []


def units_named(rows: list[Row]) -> list[tuple[int, str]]:
    """Each unit other than metres that these rows mention, with its line."""
    found = []
    for row in rows:
        text = re.sub(r"[cm]m[ -]wave", "", "\t".join(row.cells).lower())
        words = [word for word in re.findall(r"[^\W\d_]+", text) if word != "in"]
        words += ["in"] * bool(_INCHES.search(text))
        found += [(row.line, word) for word in words if unit_m(word) not in (None, 1)]
    return found


def unit_column(header: Row | None, columns: list[Column], data: list[Row]) -> int | None:
    """The column that gives each row's unit of length. A `unit` may also be a node's number."""
    if header:
        places = places_named_unit(header)
        return next((n for n in places if any(unit_m(row.cell(n)) for row in data)), None)
    # Without a header, "in" may mean indoors and "MM" may be a name.
    after = columns[-1].place + 1
    cells = {row.cell(after) for row in data}
    return after if all(unit_m(c) and c.islower() and c != "in" for c in cells) else None


def places_named_unit(header: Row) -> list[int]:
    return [n for n, cell in enumerate(header.cells) if _UNIT_NAME.fullmatch(cell.lower())]


def _name_and_unit(cell: str) -> tuple[str, str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()
    words = [
        word for word in re.findall(r"[^\W_]+|(?<=[(\[])['\"]", spaced) if word not in _FILLERS
    ]
    # "in" is inches at the end, and a preposition before it.
    words = [word for word in words[:-1] if word != "in"] + words[-1:]
    name, *rest = words or [""]
    return name, " ".join(word for word in rest if word not in ("height", "agl"))
