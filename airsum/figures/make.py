"""Run the figures' points as one sweep, then draw them."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from airsum.figures.catalogue import RECIPES, Recipe
from airsum.figures.channel_uses import count_channel_uses, draw_channel_uses
from airsum.sweep import Point, make_grid, run_points
from sdr.config import Testbed, load_config
from sdr.errors import InputError
from sdr.grid.folder import JOURNAL, check_folder
from sdr.grid.plot import save_figure
from sdr.grid.rows import Row, write_csv

_QUICK_BLOCKS = 2000
_FULL_BLOCKS = 100_000
_COUNTED = "channel-uses"
NAMES = [*RECIPES, _COUNTED]
_FORMATS = ("png", "pdf", "csv")


def make_figures(
    folder: Path,
    names: Sequence[str] = (),
    overrides: Sequence[str] = (),
    *,
    full: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, dict[str, Path]]:
    """Write the named figures, or all, and return their files by name and format."""
    if unknown := [name for name in names if name not in NAMES]:
        raise InputError(f"no figure {unknown[0][:60]!r}; choose from {', '.join(NAMES)}")
    files = {name: {f: folder / f"{name}.{f}" for f in _FORMATS} for name in names or NAMES}
    check_folder(folder, [path.name for paths in files.values() for path in paths.values()])
    testbed = load_config("paper", overrides)

    grids = {name: _grid(RECIPES[name], overrides) for name in files if name in RECIPES}
    blocks = _FULL_BLOCKS if full else _QUICK_BLOCKS
    points = [point for grid in grids.values() for point in grid]
    rivalled = [point for name, grid in grids.items() if RECIPES[name].baselines for point in grid]
    results = iter(
        run_points(
            points,
            blocks,
            workers=workers,
            scheduler=scheduler,
            journal=folder / JOURNAL,
            baselines=rivalled,
        )
    )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / JOURNAL).touch()  # a journal shows later commands that they may replace these files
    for name, grid in grids.items():
        rows = list(itertools.islice(results, len(grid)))
        _save(_draw(RECIPES[name], grid[0].testbed, rows, blocks), rows, files[name])
    if _COUNTED in files:
        rows = count_channel_uses(testbed)
        title = f"The fronthaul's cost\n{_sizes(testbed)}"
        _save(draw_channel_uses(rows, title), rows, files[_COUNTED])
    return files


def _grid(recipe: Recipe, overrides: Sequence[str]) -> list[Point]:
    over = [f"{key}={values}" for key, values in recipe.over.items()]
    return make_grid("paper", over, [*recipe.sizes, *overrides, *recipe.settings])


def _draw(recipe: Recipe, testbed: Testbed, rows: Sequence[Row], blocks: int) -> Figure:
    against_aps = recipe.chart.x == "aps.count"
    aps = "" if against_aps else f"L = {testbed.aps.count}, "
    title = f"{recipe.title}\n{aps}{_sizes(testbed)}, {blocks:,} blocks a point"
    if recipe.baselines:
        title += f"\n{_levels(testbed)}"
    figure = recipe.chart.draw(rows, title)
    if against_aps:
        counts = [row["aps.count"] for row in rows]
        for axes in figure.axes:
            axes.set_xscale("log")
            axes.set_xticks(counts, map(str, counts))
            axes.set_xticks([], minor=True)
    return figure


def _levels(testbed: Testbed) -> str:
    """What decides between the sum and its rivals, apart from the sizes."""
    access, distortion_db = testbed.access, testbed.model.distortion_db
    return (
        f"{testbed.ota.scheme}, {access.modulation.upper()} at {access.snr_db:g} dB, "
        f"{testbed.ota.p_max_dbm:g} dBm, "
        + ("no distortion" if distortion_db is None else f"distortion at {distortion_db:g} dB")
    )


def _sizes(testbed: Testbed) -> str:
    return (
        f"K = {testbed.access.users}, N = {testbed.aps.antennas}, "
        f"M = {testbed.cpu.antennas}, \N{GREEK SMALL LETTER TAU} = "
        f"{testbed.access.symbols_per_block}"
    )


def _save(figure: Figure, rows: Sequence[Row], paths: dict[str, Path]) -> None:
    write_csv(paths["csv"], rows)
    save_figure(figure, paths["png"])
    save_figure(figure, paths["pdf"])
