"""Writes the demo plant as its four control systems would export it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import partial
from pathlib import Path

from data.demo import exports, plant
from data.demo.historian import PERCENT, Historian
from data.looplist.loop import Loop
from ident.loop import LoopFacts, Storage
from ident.signals.record import Samples

TIMEZONE = "Europe/Amsterdam"
SUMMER = timedelta(hours=2)  # that zone's offset throughout the record
START = datetime(2026, 5, 11, tzinfo=timezone(SUMMER)).timestamp()


@dataclass(frozen=True)
class Demo:
    """What to run the pipeline on. Two of the extracts are in local time, so it needs the zone."""

    extracts: Path  # a folder
    loops: Path
    timezone: str = TIMEZONE


@dataclass(frozen=True)
class Area:
    name: str
    loops: Callable[[], list[plant.DemoLoop]]
    suffixes: dict[str, str]  # of each role's tag
    form: str
    historian: Historian
    file: str
    write: Callable[[Path, exports.Tags], None]
    modes: str | None = None


AREAS = (
    Area(
        "Reaction",
        plant.reaction,
        {"pv": "/PID1/PV.CV", "op": "/PID1/OUT.CV", "sp": "/PID1/SP.CV", "mode": "/PID1/MODE.ACTUAL"},
        "deltav",
        Historian(Storage.ON_CHANGE, 0.02),
        "reaction.parquet",
        exports.write_parquet,
        modes="deltav",
    ),
    Area(
        "Distillation",
        plant.distillation,
        {"pv": ".PV", "op": ".OP", "sp": ".SP", "mode": ".MODE"},
        "tdc3000",
        Historian(Storage.COMPRESSED, 0.08),
        "distillation.csv.gz",
        exports.write_long,
    ),
    Area(
        "Utilities",
        plant.utilities,
        {"pv": ".PV", "op": ".CV", "sp": ".SP"},
        "rockwell-pide-independent",
        Historian(),
        "utilities.csv",
        partial(exports.write_wide, offset=SUMMER),
    ),
    Area(
        "Drying",
        plant.drying,
        {"pv": ".PV", "op": ".MV", "sp": ".SV", "mode": ".MODE"},
        "standard band s s",
        Historian(Storage.ON_CHANGE, 0.04),
        "drying.tsv",
        partial(exports.write_pairs, offset=SUMMER),
    ),
)


def write_demo(folder: Path) -> Demo:
    """Simulate the plant, and write its extracts and loop list. They are the same every time."""
    demo = Demo(folder / "extracts", folder / "loops.csv")
    demo.extracts.mkdir(parents=True, exist_ok=True)
    rows = []
    for area in AREAS:
        tags: dict[tuple[str, str], Samples] = {}
        for loop in area.loops():
            names = {role: loop.name + suffix for role, suffix in area.suffixes.items()}
            stored = area.historian.store(loop.simulation.run(), loop.pv_range, START)
            tags |= {(name, role): stored[role] for role, name in names.items()}
            rows.append(listed(loop, area, names))
        area.write(demo.extracts / area.file, tags)
    exports.write_loop_list(demo.loops, rows)
    return demo


def listed(loop: plant.DemoLoop, area: Area, tags: dict[str, str]) -> Loop:
    facts = LoopFacts(
        pv_range=loop.pv_range,
        op_range=PERCENT,
        controller=loop.controller if loop.listed else None,
        form=area.form,
        surge=loop.surge,
        priority=loop.priority,
    )
    return Loop(
        name=loop.name,
        pv=tags["pv"],
        op=tags["op"],
        sp=tags["sp"],
        mode=tags.get("mode"),
        area=area.name,
        description=loop.description,
        unit=loop.unit,
        facts=facts,
        modes=area.modes,
    )
