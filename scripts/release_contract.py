"""Record what a release offers, for the tests to hold every later version to it.

    python scripts/release_contract.py CHECKOUT tests/end_to_end/contracts/NAME.json

The functions here describe whichever vmduck is imported, so the tests use them too.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import json
import os
import pkgutil
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

# Public besides `vmduck.__all__`, as the docs name them.
_DOCUMENTED = (
    "vmduck.mock.sky.mock_sky",
    "vmduck.mock.sky.write_mock",
    "vmduck.mock.stream.StreamSpec",
    "vmduck.mock.cluster.ClusterSpec",
)
_EXAMPLES = (
    r"```sql\n(.*?)```",
    r'(?:vmduck (?:sql|export) [^"\n`]*|\.sql\()"((?:SELECT|FROM) [^"]+)"',
    r'vmduck\.(?:table|export)\([^,\n]+, "((?:SELECT|FROM) [^"]+)"',
    r'"""\s*((?:SELECT|FROM|WITH) .*?)\s*"""',
    r"`(FROM \w+ [^`]+)`",
)


def offered() -> dict[str, Any]:
    """All that the imported vmduck offers, as JSON stores it."""
    import duckdb

    graph = _find("search_graph")()
    with duckdb.connect() as con:
        con.execute(graph.macros)
        macros = "SELECT function_name, parameters FROM duckdb_functions() WHERE NOT internal"
        facts = {
            "commands": _commands(),
            "settings": _settings(),
            "recipes": {name: _settings(name, "model.") for name in _recipes()},
            "functions": _functions(),
            "macros": dict(sorted(con.sql(macros).fetchall())),
            "tables": {
                name: {column.name: str(con.dtype(column.type)) for column in table.columns}
                for name, table in graph.tables.items()
            },
        }
    return json.loads(json.dumps(facts, default=str))


def _find(name: str) -> Any:
    """An internal class or function, wherever this release keeps it."""
    for path in sorted(_package().rglob("*.py")):
        if re.search(rf"^(class|def) {name}\b", path.read_text(encoding="utf-8"), re.MULTILINE):
            module = ".".join(path.relative_to(_package().parent).with_suffix("").parts)
            return getattr(importlib.import_module(module), name)
    raise LookupError(f"vmduck defines no {name}.")


def _package() -> Path:
    return Path(inspect.getfile(importlib.import_module("vmduck"))).parent


def _commands() -> dict[str, Any]:
    from typer.main import get_command

    from vmduck.cli import app

    found, waiting = {}, [("vmduck", get_command(app))]
    while waiting:
        name, command = waiting.pop(0)
        waiting += [(f"{name} {k}", sub) for k, sub in getattr(command, "commands", {}).items()]
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option"]
        found[name] = {
            "arguments": [{"many": p.nargs != 1, "required": p.required} for p in arguments],
            "flags": {
                flag: {
                    "takes_value": not p.is_flag,
                    "many": p.multiple,
                    "required": p.required,
                    "default": getattr(p.default, "value", p.default),
                    "environment": p.envvar,
                    "choices": dict.fromkeys(_choices(p), True),
                }
                for p in options
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
    return found


def _choices(option: Any) -> list[str]:
    if hasattr(option, "type_descriptor"):  # newer versions of Typer
        members = getattr(option.type_descriptor.annotation, "__members__", {})
        return [member.value for member in members.values()]
    return [getattr(choice, "value", choice) for choice in getattr(option.type, "choices", ())]


def _recipes() -> list[str]:
    return sorted(path.stem for path in (_package().parent / "models").glob("*.toml"))


def _settings(recipe: str | None = None, prefix: str = "") -> dict[str, Any]:
    config = _find("SettingsFile")(_package(), {"model.name": recipe} if recipe else {})
    return {key: value for key, value, *_ in config.listing() if key.startswith(prefix)}


def _functions() -> dict[str, Any]:
    public = [f"vmduck.{name}" for name in importlib.import_module("vmduck").__all__]
    found = {}
    for name in (*public, *_DOCUMENTED):
        value = pkgutil.resolve_name(name)
        if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            found[name] = {}
            continue
        parameters = inspect.signature(value).parameters.values()
        result = value if inspect.isclass(value) else _result(value)
        found[name] = {
            "positional": [p.name for p in parameters if p.kind < p.KEYWORD_ONLY],
            "arguments": {
                p.name: {"required": True} if p.default is p.empty else {"default": p.default}
                for p in parameters
            },
            "result": _fields(result),
        }
        if getattr(result, "__name__", None) == "Rows":
            found[name]["row"] = {"positional": _row_fields(value)}
    return found


def _result(function: Any) -> Any:
    """The class that it returns. A quoted name means whatever its module imports by that name."""
    result = inspect.signature(function).return_annotation
    if not isinstance(result, str):
        return result
    module = sys.modules[function.__module__]
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.ImportFrom) and result in (name.name for name in node.names):
            return pkgutil.resolve_name(f"{node.module}:{result}")
    return getattr(module, result, None)


def _row_fields(listing: Any) -> list[str]:
    """The fields of a listing's named tuples, which only a call reveals."""
    with tempfile.TemporaryDirectory() as folder:
        workspace = _find("Workspace")(Path(folder))
        workspace.save_manifest(workspace.manifest())
        return list(listing(folder).names)


def _fields(result: Any) -> dict[str, bool]:
    """The public attributes of a result, if it is of one of vmduck's own classes."""
    if not getattr(result, "__module__", "").startswith("vmduck"):
        return {}
    stored = dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()
    names = {*vars(result), *(field.name for field in stored)}
    return {name: True for name in sorted(names) if not name.startswith("_")}


def _examples(checkout: Path) -> list[str]:
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]
    texts = [page.read_text(encoding="utf-8") for page in (*pages, *checkout.glob("examples/*.py"))]
    for notebook in checkout.glob("examples/*.ipynb"):
        texts += ["".join(cell["source"]) for cell in json.loads(notebook.read_bytes())["cells"]]
    text = "\n".join(texts)
    return sorted({sql for pattern in _EXAMPLES for sql in re.findall(pattern, text, re.DOTALL)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("contract", type=Path)
    options = parser.parse_args()
    checkout = options.checkout.resolve()
    if options.contract.exists():
        parser.error(f"{options.contract} exists, and a contract is never rewritten.")
    if not (checkout / "vmduck" / "__init__.py").is_file():
        parser.error(f"{checkout} is not a checkout of vmduck.")
    if os.environ.get("PYTHONPATH") != str(checkout):
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        sys.exit(subprocess.run([sys.executable, *sys.argv], env=environment).returncode)
    contract = {"offers": offered(), "sql_examples": _examples(checkout)}
    options.contract.write_text(json.dumps(contract, indent=1) + "\n", encoding="utf-8")
