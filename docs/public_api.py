"""The public names with their signatures and docstrings, read from the source.

Nothing is imported, so the result is the same whichever Python and libraries are installed.
"""

import ast
import copy
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal

ROOT = Path(__file__).parents[1]
_NAMES = ROOT / "tests/project/public_names.txt"
_ARRAY_TYPES = ("Complex", "Real", "Integer")  # The reference explains these aliases once.


@dataclass(frozen=True)
class Entry:
    """A function, a class, or a value: a constant, a field or a property."""

    name: str
    kind: Literal["function", "class", "value"]
    doc: str
    parameters: tuple[str, ...] = ()
    """Each as it stands in the signature, such as `snr: float = 1.0` or `*`."""
    type: str = ""
    """That of a value, or of what a function returns."""
    value: str = ""
    base: str = ""
    """The public class from which a class derives."""
    members: tuple["Entry", ...] = ()
    """Those of a class, or of the class that a function returns if that has no public name."""

    def undescribed(self) -> list[str]:
        """The parameters that neither the docstring nor a field's own docstring names."""
        named = set(re.findall(r"`(\w+)`", self.doc) + re.findall(r"(?m)^    (\w+): ", self.doc))
        if self.kind == "class":
            named |= {each.name for each in self.members if each.kind == "value" and each.doc}
        names = (re.match(r"\**(\w*)", parameter)[1] for parameter in self.parameters)
        return [name for name in names if name and name not in named]


@dataclass(frozen=True)
class Module:
    name: str
    doc: str
    entries: tuple[Entry, ...]


@dataclass(frozen=True)
class _Definition:
    module: str
    node: ast.stmt
    doc: str


@cache
def public_modules() -> list[Module]:
    """Every module that has public names, in the order of their list."""
    return [
        Module(
            module,
            ast.get_docstring(_tree(module)) or "",
            tuple(_entry(name, _find(module, name)) for name in sorted(names, key=str.lower)),
        )
        for module, names in _public_names().items()
        if names
    ]


@cache
def _public_names() -> dict[str, list[str]]:
    lines = _NAMES.read_text(encoding="utf-8").splitlines()
    return {line.split(":")[0]: line.split()[1:] for line in lines}


def _is_public(found: _Definition) -> bool:
    name = found.node.name
    offering = (module for module, names in _public_names().items() if name in names)
    return any(_find(module, name) == found for module in offering)


@cache
def _tree(module: str) -> ast.Module:
    """A module from outside the project counts as empty."""
    path = ROOT.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return ast.parse(path.read_text(encoding="utf-8") if path.is_file() else "")


def _definitions(module: str, body: list[ast.stmt]) -> Iterator[tuple[str, _Definition]]:
    """An assignment's docstring is the string that follows it."""
    for node, following in itertools.pairwise([*body, None]):
        match node:
            case ast.FunctionDef() | ast.ClassDef():
                yield node.name, _Definition(module, node, ast.get_docstring(node) or "")
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
                doc = ast.get_docstring(ast.Module([following], [])) or ""
                match target:
                    case ast.Name(name) | ast.Attribute(ast.Name("self"), name):
                        yield name, _Definition(module, node, doc)


@cache
def _find(module: str, name: str) -> _Definition | None:
    """Follow imports to where a name is defined, if that is in the project."""
    tree = _tree(module)
    if found := dict(_definitions(module, tree.body)).get(name):
        return found
    guarded = [node for each in tree.body if isinstance(each, ast.If) for node in each.body]
    for node in (*tree.body, *guarded):
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            if (alias.asname or alias.name) == name:
                return _find(node.module, alias.name)
    return None


def _find_class(module: str, name: str) -> _Definition | None:
    found = _find(module, name)
    return found if found and isinstance(found.node, ast.ClassDef) else None


class _Spelling(ast.NodeTransformer):
    """Write out the aliases and constants in a signature, which a reader cannot look up."""

    def __init__(self, module: str) -> None:
        self._module = module

    def visit_Name(self, node: ast.Name) -> ast.AST:
        found = None if node.id in _ARRAY_TYPES else _find(self._module, node.id)
        value = getattr(found.node, "value", None) if found else None
        if isinstance(value, ast.Constant | ast.BinOp | ast.Subscript):
            return _Spelling(found.module).visit(copy.deepcopy(value))
        return ast.Name(node.id.lstrip("_"))

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        match node:
            case ast.Subscript(ast.Name("Annotated"), ast.Tuple([inner, *_])):
                return self.visit(inner)
        return self.generic_visit(node)


def _text(module: str, node: ast.expr | None) -> str:
    text = ast.unparse(_Spelling(module).visit(copy.deepcopy(node))) if node else ""
    return text.replace("'", '"')


def _parameter(module: str, name: str, kind: ast.expr | None, default: ast.expr | None) -> str:
    typed = f"{name}: {_text(module, kind)}" if kind else name
    return f"{typed} = {_text(module, default)}" if default else typed


def _parameters(found: _Definition) -> tuple[str, ...]:
    arguments = found.node.args
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults

    def spell(argument: ast.arg, default: ast.expr | None = None) -> str:
        return _parameter(found.module, argument.arg, argument.annotation, default)

    texts = [text for text in map(spell, positional, defaults) if text not in ("self", "cls")]
    if arguments.vararg or arguments.kwonlyargs:
        texts.append("*" + (spell(arguments.vararg) if arguments.vararg else ""))
    texts += map(spell, arguments.kwonlyargs, arguments.kw_defaults)
    return (*texts, f"**{spell(arguments.kwarg)}") if arguments.kwarg else tuple(texts)


def _default(value: ast.expr | None) -> ast.expr | None:
    """A field's default, taken out of any `field(...)` or `Field(...)` around it."""
    match value:
        case ast.Call(ast.Name("field" | "Field"), arguments, keywords):
            given = {keyword.arg: keyword.value for keyword in keywords}
            if factory := given.get("default_factory"):
                return ast.Call(factory, [], [])
            return arguments[0] if arguments else given.get("default")
    return value


def _entry(name: str, found: _Definition, *, is_member: bool = False) -> Entry:
    module, node = found.module, found.node
    if isinstance(node, ast.ClassDef):
        return _class_entry(name, found)
    if not isinstance(node, ast.FunctionDef):
        kind = _text(module, getattr(node, "annotation", None))
        value = "" if is_member else _text(module, node.value)
        return Entry(name, "value", found.doc, type=kind, value=value)
    returns = _text(module, node.returns).strip('"')
    if any("property" in ast.unparse(each) for each in node.decorator_list):
        return Entry(name, "value", found.doc, type=returns)
    returned = None if is_member else _find_class(module, returns)
    members = _class_entry(returns, returned).members if returned else ()
    if returned and _is_public(returned):
        members = ()
    return Entry(name, "function", found.doc, _parameters(found), returns, members=members)


def _lineage(found: _Definition) -> list[_Definition]:
    """The class, and then its bases within the project."""
    bases = (_find_class(found.module, ast.unparse(base)) for base in found.node.bases)
    return [found, *(each for base in bases if base for each in _lineage(base))]


def _class_entry(name: str, found: _Definition) -> Entry:
    lineage = _lineage(found)
    base = next((each for each in lineage[1:] if _is_public(each)), None)
    own = lineage[: lineage.index(base)] if base else lineage
    defined: dict[str, _Definition] = {}
    for each in own:
        for member, definition in _definitions(each.module, each.node.body):
            defined.setdefault(member, definition)

    if constructor := defined.get("__init__"):
        parameters = _parameters(constructor)
        defined = dict(_definitions(constructor.module, _on_self(constructor))) | defined
    else:
        parameters = _fields(own, defined)
    members = [
        _with_section_doc(_entry(member, definition, is_member=True), found)
        for member, definition in defined.items()
        if not member.startswith("_")
    ]
    if base:  # The base's entry describes what a subclass only overrides.
        inherited = {each.name for each in _class_entry(base.node.name, base).members}
        members = [each for each in members if each.doc or each.name not in inherited]
    base_name = base.node.name if base else ""
    return Entry(name, "class", found.doc, parameters, base=base_name, members=tuple(members))


def _on_self(constructor: _Definition) -> list[ast.stmt]:
    """The statements of a constructor that set attributes, and their docstrings."""
    return [
        node
        for node in constructor.node.body
        if isinstance(node, ast.Expr) or ast.unparse(node).startswith("self.")
    ]


def _fields(classes: list[_Definition], defined: dict[str, _Definition]) -> tuple[str, ...]:
    """The parameters of a constructor that is made from the annotated fields."""
    makers = {
        re.match(r"\w+", ast.unparse(node))[0]
        for each in classes
        for node in (*each.node.bases, *each.node.decorator_list)
    }
    if not makers & {"dataclass", "NamedTuple", "Struct", "BaseModel"}:
        return ()
    fields = [
        _parameter(found.module, name, found.node.annotation, _default(found.node.value))
        for name, found in defined.items()
        if isinstance(found.node, ast.AnnAssign)
        and not ast.unparse(found.node.annotation).startswith("ClassVar")
    ]
    return ("*", *fields) if "BaseModel" in makers else tuple(fields)


def _with_section_doc(member: Entry, owner: _Definition) -> Entry:
    """A section of the config is described by its own class, as on the page of config keys."""
    kind = None if member.doc else _find_class(owner.module, member.type)
    if kind and any(each.node.name == "Section" for each in _lineage(kind)):
        return replace(member, doc=kind.doc.partition("\n\n")[0])
    return member
