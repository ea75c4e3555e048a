"""Digests of code that ignore comments, docstrings, layout and the version of Python."""

import ast
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# Fields that differ between versions of Python, or hold only spelling.
_IGNORED = {"ctx", "kind", "type_comment", "type_ignores"}


class Package:
    """The source of the package `vmduck` in a checkout."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._read: dict[str, tuple[str, set[str]]] = {}

    def reach(self, module: str) -> dict[str, str]:
        """The digest of a module and of all that it imports, at any depth, by their names."""
        digests, waiting = {}, {module}
        while waiting:
            name = waiting.pop()
            if name not in self._read:
                self._read[name] = self._parse(name)
            digests[name], imported = self._read[name]
            waiting |= imported - digests.keys()
        return dict(sorted(digests.items()))

    def _path(self, module: str) -> Path | None:
        base = self._root.joinpath(*module.split("."))
        files = (base.with_name(f"{base.name}.py"), base / "__init__.py")
        # Listing the folder keeps a class `Table` from passing for table.py where case is ignored.
        return next((f for f in files if f.is_file() and f in f.parent.iterdir()), None)

    def _parse(self, module: str) -> tuple[str, set[str]]:
        path = self._path(module)
        if path is None:
            raise FileNotFoundError(f"There is no module {module} in {self._root}.")
        tree = ast.parse(path.read_text(encoding="utf-8"))
        package = path.parent.relative_to(self._root).parts
        names = {name for name in _imports(tree, package) if name.startswith("vmduck.")}
        facts = [_canonical(tree), *self._queries(tree)]
        return digest(facts), {name for name in names if self._path(name)}

    def _queries(self, tree: ast.AST) -> Iterator[list[str]]:
        """The words of the SQL files that a module names, which are no steps of their own."""
        texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        for path in sorted(self._root.glob("sql/*/_*.sql")):
            if path.name in texts:
                lines = path.read_text(encoding="utf-8").splitlines()
                yield [word for line in lines for word in line.partition("--")[0].split()]


def digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]


def _imports(node: ast.AST, package: tuple[str, ...]) -> Iterator[str]:
    """Every name that may be a module, inside functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        above = package[: len(package) + 1 - node.level] if node.level else ()
        base = ".".join([*above, *filter(None, [node.module])])
        yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
    for child in ast.iter_child_nodes(node):
        if not _never_runs(child):
            yield from _imports(child, package)


def _never_runs(node: Any) -> bool:
    """A docstring, or a block for the type checker alone."""
    if isinstance(node, ast.If) and not node.orelse:
        return isinstance(node.test, ast.Name) and node.test.id == "TYPE_CHECKING"
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _canonical(node: Any) -> Any:
    """A syntax tree as plain data. `ast.dump` and `ast.unparse` change between versions."""
    if isinstance(node, list):
        return [_canonical(item) for item in node if not _never_runs(item)]
    if isinstance(node, ast.Constant):
        value = node.value
        return [type(value).__name__, value if isinstance(value, str) else repr(value)]
    if isinstance(node, ast.JoinedStr):
        return ["f-string", *_pieces(node)]
    if isinstance(node, ast.AST):
        fields = {k: _canonical(v) for k, v in ast.iter_fields(node) if k not in _IGNORED}
        return [type(node).__name__, {k: v for k, v in fields.items() if v not in (None, [])}]
    return node


def _pieces(text: ast.JoinedStr) -> list[Any]:
    """From 3.12 on, the parser may split an f-string's text, or leave empty pieces of it."""
    pieces: list[Any] = [""]
    for value in text.values:
        if isinstance(value, ast.Constant):
            pieces[-1] += value.value
        else:
            pieces += [_canonical(value), ""]
    return pieces
