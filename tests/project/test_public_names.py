"""Programs rely on the public names, so none may go, and none may appear by accident."""

import ast
import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ["airsum", "sim_backend", "sdr", "calibration", "dsp"]
LINES = Path(__file__).with_name("public_names.txt").read_text().splitlines()
PUBLIC = {line.split(":")[0]: line.split()[1:] for line in LINES}


def sources(*folders):
    for path in sorted(path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        yield name, path, path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_module_gives_the_listed_names(name):
    module = importlib.import_module(name)
    assert sorted(getattr(module, "__all__", [])) == PUBLIC[name]
    assert all(hasattr(module, each) for each in PUBLIC[name])


def test_no_other_module_offers_names():
    offering = {name for name, _, text in sources(*PACKAGES) if re.search("(?m)^__all__", text)}
    assert offering <= set(PUBLIC)


def test_every_other_package_says_that_it_is_internal():
    for name, path, text in sources(*PACKAGES):
        if path.name == "__init__.py" and name not in PUBLIC:
            assert "Internal." in ast.get_docstring(ast.parse(text)), name


def test_nothing_imports_a_private_name_from_another_folder():
    found = [
        f"{name} imports {node.module}.{alias.name}"
        for name, path, text in sources(*PACKAGES, "tests", "benchmarks", "docs")
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in PACKAGES
        for alias in node.names
        if re.search(r"\._[a-zA-Z]", f"{node.module}.{alias.name}")
        and ROOT.joinpath(*node.module.split(".")).parent != path.parent
    ]
    assert found == []
