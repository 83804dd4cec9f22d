"""The command line's arguments and options, each declared once."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer


def _reading(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Reading options", show_default=False)


def _signal(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="TAG", help=f"{text}: a tag, a column's name, or its position from 1.")


Sources = Annotated[
    list[str] | None,
    typer.Argument(metavar="SOURCE", help="Files, folders or globs. Default: the sources in loopsift.toml."),
]
Folder = Annotated[
    Path | None,
    typer.Option(
        "--workspace",
        metavar="DIR",
        envvar="LOOPSIFT_WORKSPACE",
        help="Holds the warehouse and the reports. Default: this folder if it has a loopsift.toml, else ./workspace.",
    ),
]
Loops = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="The loop list. Default: the one used before, else proposed from tag names."),
]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="Local processes. Default: the cores, up to 8.")
]
Since = Annotated[str | None, typer.Option("--from", metavar="TIME", help="ISO 8601, in the plant's time zone.")]
Until = Annotated[str | None, typer.Option("--to", metavar="TIME", help="A date includes its whole day.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks and Prefect's log.")]

Pv = Annotated[str | None, _signal("The measurement")]
Op = Annotated[str | None, _signal("The controller's output")]
Sp = Annotated[str | None, _signal("The set-point")]
Mode = Annotated[str | None, _signal("The controller's mode")]
Position = Annotated[str | None, _signal("The valve's measured position")]
Running = Annotated[str | None, _signal("What is zero or off while the equipment is stopped")]
Disturbances = Annotated[list[str] | None, _signal("What also moves PV (repeatable)", "--disturbance")]

Timezone = Annotated[
    str | None, _reading("ZONE", "For timestamps without an offset, such as Europe/Berlin. Default: UTC.")
]
READING = {
    "timezone": Timezone,
    "date_order": Annotated[str | None, _reading("dmy|mdy|ymd", "Where the data cannot settle it.")],
    "quality": Annotated[str | None, _reading("SCHEME", "For quality codes: ip21, opc, phd, wonderware, wincc, ...")],
    "modes": Annotated[
        str | None, _reading("SCHEME", "For mode codes: deltav, fieldbus, or a map such as 0=manual,1=auto.")
    ],
    "time": Annotated[str | None, _reading("COL", "The time column's name or position.", "--time")],
    "time_unit": Annotated[
        str | None, _reading("ms|s|min|h", "Of an elapsed time. Default: from the header, else seconds.")
    ],
    "sample_period": Annotated[float | None, _reading("SECONDS", "Between rows, where there is no time column.")],
    "decimal": Annotated[str | None, _reading(".|,", "The decimal mark, where the data cannot settle it.")],
    "encoding": Annotated[str | None, _reading("NAME", "The text encoding, such as cp1252. Default: detected.")],
    "sheet": Annotated[str | None, _reading("NAME", "The sheet of a workbook.")],
}


def _fact(name: str, metavar: str, text: str) -> Any:
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text, rich_help_panel="The loop")
    return Annotated[str | None, option]


# Each is a column of the loop list, and is read as its cells are.
LOOP_FACTS = {
    name: _fact(name, metavar, text)
    for name, metavar, text in (
        ("pv_min", "NUMBER", "The bottom of the controller's PV range."),
        ("pv_max", "NUMBER", "Its top."),
        ("op_min", "NUMBER", "The bottom of OP's range."),
        ("op_max", "NUMBER", "Its top."),
        ("gain", "NUMBER", "The running gain, in % of OP range per % of PV range."),
        ("band", "PERCENT", "The proportional band, instead of --gain."),
        ("ti_s", "SECONDS", "The integral time, in standard form."),
        ("td_s", "SECONDS", "The derivative time, in standard form."),
        ("form", "FORM", "The controller's form. Recommendations are printed in it."),
        ("p", "NUMBER", "The proportional setting as typed, in the units of --form."),
        ("i", "NUMBER", "The integral setting as typed."),
        ("d", "NUMBER", "The derivative setting as typed."),
        ("action", "reverse|direct", "Reverse: OP rises when PV is below SP."),
        ("process", "CLASS", "stable, integrating or unstable, where known."),
        ("storage", "KIND", "every_scan, on_change or compressed, where the data do not show it."),
        ("type", "KIND", "flow, level, pressure, temperature, analyser or other."),
        ("pv_low", "NUMBER", "The limit above which PV must stay."),
        ("pv_high", "NUMBER", "The limit below which PV must stay."),
        ("surge", "yes|no", "Whether this is a vessel whose level is meant to swing."),
    )
}
NEW_SETTINGS = {name: LOOP_FACTS[name] for name in ("gain", "band", "ti_s", "td_s", "form", "p", "i", "d", "action")}


def with_options(*groups: Mapping[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer these groups of options in place of the command's closing `**` parameter."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        *own, _ = inspect.signature(command, eval_str=True).parameters.values()
        added = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for group in groups
            for name, kind in group.items()
        ]
        command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return command

    return decorate
