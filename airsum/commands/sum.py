"""`airsum sum`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.completion import config_names
from sdr.cli.options import JsonOption, SeedOption, SetOption
from sdr.errors import RunError
from sdr.host.text import print_json, printable
from sdr.nodes import quieten_nodes


def sum(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="One array for each AP: .npy, .npz, .mat, HDF5, NetCDF, or a table of text.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="For the sum: .npy, .npz, .mat, .h5 or .csv."),
    ] = None,
    variable: Annotated[
        str, typer.Option("--variable", metavar="NAME", help="Which array, if a file has several.")
    ] = "",
    config: Annotated[
        str | None,
        typer.Option(
            "--config",
            metavar="CONFIG",
            help="A YAML file or a shipped name. Default: $AIRSUM_CONFIG, else sim-b210.",
            autocompletion=config_names,
        ),
    ] = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    json: JsonOption = False,
) -> None:
    """Add arrays over the air, on simulated radios. Example:

    airsum sum a.npy b.npy c.npy --out total.npy --set ota.layers=3
    """
    from airsum.sum_files import check_output, read_inputs, write_sum
    from airsum.sums import sum_over_air

    if out:
        check_output(out, files)
    arrays = read_inputs(files, variable)
    if out:
        check_output(out, files, arrays)
    quieten_nodes()
    logging.getLogger("sdr.sums").setLevel(logging.WARNING)
    result = sum_over_air(arrays, config, overrides or (), seed)
    if out:
        write_sum(out, result.sum)
    if json:
        figures = {name: value for name, value in vars(result).items() if name != "sum"}
        print_json({"shape": result.sum.shape, **figures, "out": out, "simulated": True})
    else:
        count = len(result.contributors)
        print(
            f"Added {count} of {len(files)} arrays of {result.sum.size:,} values on simulated "
            f"radios, in {result.air_time_s:.3g} s of air time."
        )
        estimate = f"The CPU estimates an NMSE of {result.error_db:.1f} dB."
        print(estimate if result.air_time_s else "All values are zero, so the sum is exact.")
        print(printable(f"Wrote {out}") if out else "Add --out total.npy to keep the sum.")
    if result.missing:
        lacking = ", ".join(f"{files[ap - 1]} (AP {ap})" for ap in result.missing[:8])
        raise RunError(f"the sum lacks {lacking}; `airsum run` with this config gives a verdict")
