"""`airsum init`."""

from pathlib import Path
from typing import Annotated

import typer

from sdr.cli.completion import config_names
from sdr.cli.options import one_config
from sdr.errors import InputError
from sdr.host.text import printable

_DEFAULT_FILE = Path("testbed.yaml")


def init(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME] [FILE]",
            help="The shipped testbed to start from (sim-b210), and the file (testbed.yaml).",
            autocompletion=config_names,
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Folder to write it in.")
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            "--config", metavar="NAME", help="The same as NAME.", autocompletion=config_names
        ),
    ] = None,
) -> None:
    """Write a commented config to start from. It never overwrites a file."""
    from sdr.config.load import shipped_names
    from sdr.config.template import commented_config

    names = shipped_names()
    rest = list(words or [])
    given = rest.pop(0) if rest and not _is_file(rest[0]) else None
    name = (one_config(given, config) or "sim-b210").lower()
    if name not in names:
        raise InputError(
            f"no shipped testbed {name!r}; use one of {', '.join(names)}, "
            "or a file name that ends in .yaml"
        )
    if len(rest) > 1:
        raise InputError("give at most a name and then a file, as in `airsum init paper lab.yaml`")
    if out and _is_file(out.name) and not rest:
        path = out
    else:
        path = (out or Path()) / (rest[0] if rest else _DEFAULT_FILE)
    text = commented_config(name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; name another file, as in `airsum init {name} new.yaml`"
        ) from None
    print(f"Wrote {printable(str(path))} from {name}.")


def _is_file(word: str) -> bool:
    return word.lower().endswith((".yaml", ".yml"))
