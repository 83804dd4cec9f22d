"""Describes what outside programs can rely on, as plain data that can be compared between releases.

To pin a new release, run this module with the folder of the demo's reports, and commit what it writes.
"""

import csv
import dataclasses
import enum
import importlib
import inspect
import json
import sys
from pathlib import Path

import typer.main

RELEASED = Path(__file__).with_name("released.json")
PACKAGES = ("ident", "ident.methods", "ident.tuning")
# Programs of the first release had no other way to the types that public functions take.
MODULE_NAMES = {"ident.loop": ("LoopFacts", "Range", "Storage"), "ident.tuning.forms": ("Algorithm", "Form", "Unit")}
FLOWS = ("run_flow", "reprocess_flow")
NAMED_BY_THE_DATA = ("intervals", "evidence")  # objects of results.json whose keys depend on the model or the finding


def signature(function):
    """For each parameter its name, how it is passed, and its default."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _public(thing):
    if not inspect.isclass(thing):
        return {"": signature(thing)}
    if issubclass(thing, enum.Enum):
        return {f".{member.name}={member.value}": [] for member in thing}
    found = {"": signature(thing) if dataclasses.is_dataclass(thing) else []}
    for name, member in vars(thing).items():
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
            found[f".{name}"] = signature(member) if inspect.isfunction(member) else []
    return found


def callables():
    """Every public function, class, method, enum member and flow, with its signature."""
    names = {package: importlib.import_module(package).__all__ for package in PACKAGES} | MODULE_NAMES
    found = {
        f"{module}.{name}{suffix}": parameters
        for module in names
        for name in names[module]
        for suffix, parameters in _public(getattr(importlib.import_module(module), name)).items()
    }
    pipeline = importlib.import_module("flows.pipeline")
    flows = {name: getattr(pipeline, name) for name in FLOWS}
    return found | {f"flows.pipeline.{name} as {flow.name}": signature(flow.fn) for name, flow in flows.items()}


def commands():
    """For each command its flags and arguments, and whether each is required, repeatable or a switch."""
    root = typer.main.get_command(importlib.import_module("flows.cli").app)
    return {
        name: {
            flag: [p.required, p.multiple or p.nargs == -1, getattr(p, "is_flag", False)]
            for p in command.params
            for flag in p.opts
        }
        for name, command in ({"": root} | root.commands).items()
    }


def json_keys(value, path=""):
    """The paths of all keys in a document, such as `loops[].model.gain`."""
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, f"{path}[]")}
    if not isinstance(value, dict) or path.endswith(NAMED_BY_THE_DATA):
        return set()
    paths = {key: f"{path}.{key}".lstrip(".") for key in value}
    return {*paths.values(), *(inner for key in value for inner in json_keys(value[key], paths[key]))}


def table_columns(reports):
    found = {}
    for path in sorted((reports / "tables").glob("*.csv")):
        with path.open(encoding="utf-8-sig", newline="") as stream:
            found[path.stem] = next(csv.reader(stream))
    return found


def released():
    return json.loads(RELEASED.read_text(encoding="utf-8"))


if __name__ == "__main__":
    demo_reports = Path(sys.argv[1])
    surface = {
        "callables": callables(),
        "commands": commands(),
        "tables": table_columns(demo_reports),
        "results": dict.fromkeys(sorted(json_keys(json.loads((demo_reports / "results.json").read_text()))), True),
    }
    sections = (
        f'"{name}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in section.items()) + "\n}"
        for name, section in surface.items()
    )
    RELEASED.write_text("{" + ",\n".join(sections) + "}\n", encoding="utf-8")
