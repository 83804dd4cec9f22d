"""A plant of three loops and three days, written as historian exports, for tests of the whole pipeline."""

from datetime import UTC, datetime
from functools import cache

import numpy as np

from data.demo.simulator import Simulation, lags
from ident.model import Pid
from ident.signals.record import Mode

HOUR, DAY = 3600, 86400
START = datetime(2026, 3, 16, tzinfo=UTC).timestamp()
DAYS = 3
GAINS = {"FIC1": 2.0, "TIC2": -0.8, "PIC3": 1.5}
ACROSS_MIDNIGHT = DAY - 120  # FIC1's first step


def _simulation(name, seed):
    process, pid = lags(GAINS[name], 200, delay=60), Pid(0.8 / GAINS[name], 200)
    return Simulation(process, pid, scan=20, length=DAYS * DAY, noise=0.05, rng=np.random.default_rng(seed))


@cache
def signals():
    stepped, moved, sticky = (_simulation(name, seed) for seed, name in enumerate(GAINS))
    stepped.manual(ACROSS_MIDNIGHT, [(0, 5)], 2400, rest=1200)
    stepped.manual(2 * DAY + 9 * HOUR, [(0, -4)], 2400, rest=1200)
    moved.setpoint(10 * HOUR, 3, 2 * HOUR)
    sticky.manual(3 * HOUR, [(0, 6)], 2400, rest=1200)
    sticky.friction(DAY, 4)
    sticky.upset(DAY + 60, 1)
    return dict(zip(GAINS, (stepped.run(), moved.run(), sticky.run()), strict=True))


@cache
def rows():
    """(tag, seconds from START, value). PV and OP are stored at every scan, SP and mode on change."""
    found = []
    for name, loop in signals().items():
        words = np.where(loop.mode == Mode.MANUAL, "MAN", "AUTO")
        for role, values in (("PV", loop.pv), ("OP", loop.op), ("SP", loop.sp), ("MODE", words)):
            kept = np.r_[True, values[1:] != values[:-1]] | (role in ("PV", "OP"))
            texts = values[kept] if role == "MODE" else np.char.mod("%.5g", values[kept])
            found += [(f"{name}.{role}", float(t), str(v)) for t, v in zip(loop.time[kept], texts, strict=True)]
    return found


def stamp(seconds):
    return datetime.fromtimestamp(START + seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def write_export(path, start=0, end=DAYS * DAY, loops=tuple(GAINS), change=lambda tag, time, value: value):
    lines = [
        f"{tag},{stamp(time)},{change(tag, time, value)}\n"
        for tag, time, value in rows()
        if start <= time < end and tag.startswith(loops)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("tag,timestamp,value\n" + "".join(lines))
    return path


def write_loop_list(path, loops=tuple(GAINS), **changes):
    """`changes` gives a loop's name the cells that differ, such as FIC1={"priority": 3}."""
    columns = ("loop", "pv", "sp", "op", "mode", "op_min", "op_max", "priority", "description")
    lines = [",".join(columns)]
    for name in loops:
        cells = {role: f"{name}.{role.upper()}" for role in ("pv", "sp", "op", "mode")}
        cells |= {"loop": name, "op_min": 0, "op_max": 100} | changes.get(name, {})
        lines.append(",".join(str(cells.get(column, "")) for column in columns))
    path.write_text("\n".join(lines) + "\n")
    return path
