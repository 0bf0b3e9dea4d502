"""Writes the API reference, docs/reference/, from the code: `python docs/make_reference.py`.

It reads source text, so that the pages do not depend on the version of Python or of any library.
"""

import ast
import functools
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import emgjax

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs" / "reference"
NOTICE = "<!-- Written by `python docs/make_reference.py`. Edit the docstrings, not this page. -->"
WIDTH = 100


class Definition(NamedTuple):
    """The statement that defines a name, the module that it is in, and its docstring."""

    module: str
    node: ast.stmt
    doc: str


def subpackages() -> list[str]:
    """The library's public packages."""
    folders = {path.parent.name for path in ROOT.glob("emgjax/*/__init__.py")}
    return [f"emgjax.{name}" for name in emgjax.__all__ if name in folders]


def public_names(package: str) -> list[str]:
    """A package's `__all__`, without its subpackages."""
    if package == "emgjax":
        return [name for name in emgjax.__all__ if f"emgjax.{name}" not in subpackages()]
    node = find(package, "__all__").node
    assert isinstance(node, ast.Assign)
    return ast.literal_eval(node.value)


def find(module: str, name: str) -> Definition:
    """Follows imports to where `name` is defined."""
    if module == "emgjax":  # Its names are imported lazily.
        return find(getattr(emgjax, name).__module__, name)
    for node, after in itertools.pairwise([*_tree(module).body, None]):
        match node:
            case ast.ImportFrom(module=str(origin)) if origin.startswith("emgjax"):
                for alias in node.names:
                    if (alias.asname or alias.name) == name:
                        return find(origin, alias.name)
            case ast.FunctionDef() | ast.ClassDef() if node.name == name:
                return Definition(module, node, ast.get_docstring(node) or "")
            case ast.Assign(targets=[ast.Name(own)]) | ast.AnnAssign(target=ast.Name(own)):
                if own == name:
                    doc = ast.literal_eval(after.value) if isinstance(after, ast.Expr) else ""
                    return Definition(module, node, inspect.cleandoc(doc))
    raise LookupError(f"{module} does not define or import {name}.")


def _file(module: str) -> Path:
    path = ROOT.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@functools.cache
def _tree(module: str) -> ast.Module:
    return ast.parse(_file(module).read_text(encoding="utf-8"))


def _members(module: str, node: ast.ClassDef) -> dict[str, ast.stmt]:
    """A class's fields and methods, after those that it inherits from within emgjax."""
    members: dict[str, ast.stmt] = {}
    for base in (base.id for base in node.bases if isinstance(base, ast.Name)):
        try:
            home, parent, _ = find(module, base)
        except LookupError:
            continue
        members |= _members(home, parent) if isinstance(parent, ast.ClassDef) else {}
    for member in node.body:
        match member:
            case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(name)):
                members[name] = member
    return members


def _parameter(name: str, kind: ast.expr | None, default: ast.expr | None) -> str:
    if isinstance(default, ast.Call) and ast.unparse(default.func).endswith("field"):
        given = {keyword.arg: keyword.value for keyword in default.keywords}
        factory = given.get("default_factory")
        default = ast.Call(factory, [], []) if factory else given.get("default")
    text = f"{name}: {_annotation(kind)}" if kind else name
    return f"{text}{' = ' if kind else '='}{ast.unparse(default)}" if default else text


def _annotation(kind: ast.expr) -> str:
    text = ast.unparse(kind)
    return text if "Literal" in text else text.replace("'", "")


def _parameters(function: ast.FunctionDef) -> list[str]:
    given = function.args
    positional = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    before, after = (
        [_parameter(a.arg, a.annotation, default) for a, default in zip(*side, strict=True)]
        for side in ((positional, defaults), (given.kwonlyargs, given.kw_defaults))
    )
    if given.posonlyargs:
        before.insert(len(given.posonlyargs), "/")
    star = [f"*{given.vararg.arg}"] if given.vararg else ["*"] * bool(after)
    rest = [f"**{given.kwarg.arg}"] if given.kwarg else []
    return [text for text in (*before, *star, *after, *rest) if text not in ("self", "cls")]


def _constructor(members: dict[str, ast.stmt]) -> list[str]:
    if isinstance(own := members.get("__init__", members.get("__new__")), ast.FunctionDef):
        return _parameters(own)
    return [
        _parameter(name, field.annotation, field.value)
        for name, field in members.items()
        if isinstance(field, ast.AnnAssign)
        and not re.search("ClassVar|KW_ONLY|init=False", ast.unparse(field))
    ]


def _signature(name: str, parameters: list[str], returns: ast.expr | None = None) -> str:
    result = f" -> {_annotation(returns)}" if returns else ""
    text = f"{name}({', '.join(parameters)}){result}" if parameters or result else name
    if len(text) > WIDTH:
        text = "\n".join([f"{name}(", *(f"    {each}," for each in parameters), f"){result}"])
    return f"```python\n{text}\n```"


def _escape(text: str) -> str:
    """Outside code spans, a formula's `*`, `<` and subscripts must not be read as markup."""
    return re.sub(r"(`[^`]*`)|[*<]|(?<![^\W_])_|_(?![^\W_])", lambda m: m[1] or f"\\{m[0]}", text)


def _markdown(doc: str) -> Iterator[str]:
    for paragraph in filter(None, doc.split("\n\n")):
        first, _, rest = paragraph.partition("\n")
        body = textwrap.dedent(rest)
        if first.lstrip().startswith(">>>"):
            yield f"```pycon\n{textwrap.dedent(paragraph)}\n```"
        elif first.startswith(" "):
            yield f"```\n{textwrap.dedent(paragraph)}\n```"
        elif first in ("Args:", "Attributes:", "Raises:"):
            items = (" ".join(item.split()).partition(": ") for item in re.split(r"\n(?=\S)", body))
            yield f"**{first}**"
            yield "\n".join(f"- `{name}`: {_escape(text)}" for name, _, text in items)
        elif first in ("Returns:", "Yields:"):
            yield f"**{first}** {_escape(body)}"
        else:
            yield _escape(paragraph)


def _entry(package: str, name: str) -> Iterator[str]:
    module, node, doc = find(package, name)
    title = f"{package.rpartition('.')[2]}.{name}"
    members = _members(module, node) if isinstance(node, ast.ClassDef) else {}
    yield f"## {name}"
    if isinstance(node, ast.FunctionDef):
        yield _signature(title, _parameters(node), node.returns)
    elif isinstance(node, ast.ClassDef):
        yield _signature(f"class {title}", _constructor(members))
    yield from _markdown(doc)
    yield f"[Source](../../{_file(module).relative_to(ROOT).as_posix()})"
    for own, method in members.items():
        if isinstance(method, ast.FunctionDef) and (own == "__call__" or own[0] != "_"):
            if any("property" in ast.unparse(each) for each in method.decorator_list):
                yield f"### {name}.{own}"
                yield f"```python\n{_parameter(own, method.returns, None)}\n```"
            else:
                yield f"### {name}.{_escape(own)}"
                yield _signature(own, _parameters(method), method.returns)
            yield from _markdown(ast.get_docstring(method) or "")


def _summary(doc: str) -> str:
    return _escape(" ".join(doc.partition("\n\n")[0].split())).replace("|", "\\|")


def _about(package: str) -> str:
    return ast.get_docstring(_tree(package)) or ""


def _page_name(package: str) -> str:
    return f"{package.rpartition('.')[2]}.md"


def _index(packages: list[str]) -> str:
    rows = (
        f"| [`{package}`]({_page_name(package)}) | {_summary(_about(package))} |"
        for package in packages
    )
    return "\n".join(["| package | what it holds |", "|---|---|", *rows])


def _page(package: str) -> Iterator[str]:
    names = public_names(package)
    yield f"# {package}"
    yield from _markdown(_about(package))
    if package == "emgjax":
        yield _index(subpackages())
    # Names that differ only in case share an anchor, and GitHub numbers the later ones.
    rows, seen = [], list[str]()
    for name in names:
        anchor = name.lower() + (f"-{n}" if (n := seen.count(name.lower())) else "")
        rows.append(f"| [`{name}`](#{anchor}) | {_summary(find(package, name).doc)} |")
        seen.append(name.lower())
    yield "\n".join(["| name | summary |", "|---|---|", *rows])
    for name in names:
        yield from _entry(package, name)


def pages() -> dict[str, str]:
    """The text of each page, by its file name."""
    packages = ["emgjax", *subpackages()]
    papers = "Papers go by their first author. [Methods](../methods.md) has their titles."
    blocks = {_page_name(package): list(_page(package)) for package in packages}
    blocks["README.md"] = ["# API reference", _index(packages), papers]
    return {name: "\n\n".join([NOTICE, *page]) + "\n" for name, page in blocks.items()}


def main() -> None:
    written = pages()
    FOLDER.mkdir(exist_ok=True)
    for old in FOLDER.glob("*.md"):
        old.unlink()
    for name, text in written.items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
