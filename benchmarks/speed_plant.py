"""A simulated plant of any size, as long CSV exports. 60 loops over a week give about 16 million samples."""

from __future__ import annotations

from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from data.demo.historian import PERCENT, Historian
from data.demo.simulator import Simulation, lags
from data.looplist.loop import Loop
from data.looplist.writing import format_loop_list
from ident.loop import LoopFacts, Storage
from ident.model import Pid

START = 1_772_409_600.0  # a Monday, at midnight UTC
HOUR, DAY = 3600.0, 86400.0
LOOPS_IN_A_FILE = 20
SCANS = (2, 5, 10, 10, 10)
HISTORIANS = (Historian(), Historian(Storage.ON_CHANGE, 0.1), Historian(), Historian(Storage.COMPRESSED, 0.1))


def write_plant(folder: Path, loops: int, days: int, *, next_day: bool = False) -> None:
    """Writes loops.csv, and in extracts/ a file for each area and week. `next_day` adds one more day in later/.

    Two loops in three are tested once a week, and one in six has a fault.
    """
    listed = [_listed(number) for number in range(loops)]
    files = [("extracts", day, min(day + 7, days)) for day in range(0, days, 7)]
    files += [("later", days, days + 1)] if next_day else []
    for first in range(0, loops, LOOPS_IN_A_FILE):
        connection = duckdb.connect()
        connection.execute("CREATE TABLE samples (tag VARCHAR, time DOUBLE, value DOUBLE)")
        for number in range(first, min(first + LOOPS_IN_A_FILE, loops)):
            connection.append("samples", _samples(number, listed[number].name, files[-1][2]))
        for place, since, until in files:
            (folder / place).mkdir(parents=True, exist_ok=True)
            connection.execute(
                f"""COPY (SELECT tag, strftime(make_timestamp((time * 1e6)::BIGINT), '%Y-%m-%dT%H:%M:%SZ') AS timestamp,
                if(tag LIKE '%.MODE', if(value = 0, 'MAN', 'AUTO'), value::VARCHAR) AS value, 'Good' AS quality
                FROM samples WHERE time >= {START + since * DAY} AND time < {START + until * DAY}) TO ? (FORMAT csv)""",
                [str(folder / place / f"{listed[first].area}-{since:03}.csv")],
            )
    (folder / "loops.csv").write_text(format_loop_list(listed), encoding="utf-8")


def _listed(number: int) -> Loop:
    name, area = f"IC{1000 + number}", f"U{10 + number // LOOPS_IN_A_FILE}"
    tags = {role: f"{name}.{role.upper()}" for role in ("pv", "op", "sp", "mode")}
    return Loop(name, area=area, facts=LoopFacts(PERCENT, PERCENT), **tags)


def _samples(number: int, name: str, days: int) -> pd.DataFrame:
    rng = np.random.default_rng(number)
    scan = SCANS[number % len(SCANS)]
    lag, gain = scan * rng.uniform(10, 30), rng.uniform(0.5, 2)
    process = lags(gain, lag, lag * rng.uniform(0.1, 0.5), delay=lag * rng.uniform(0.2, 0.5))
    loop = Simulation(process, Pid(0.6 / gain, 1.2 * lag), scan=scan, length=days * DAY, noise=0.05, rng=rng)
    loop.add_load(loop.wander(0.1, 20 * lag))
    for week in np.arange(0, days, 7) * DAY:
        start, settle = week + rng.uniform(4, 12) * HOUR, 12 * lag
        match number % 6:
            case 0:
                loop.manual(start, [(0, 5)], settle, rest=settle / 2)
            case 1:
                loop.manual(start, [(0, 5), (settle, -5)], 2 * settle, rest=settle / 2)
            case 2:
                loop.setpoint(start, 4, settle)
            case 3:
                loop.relay(start, 3 * settle, 5, 0.3)
            case 4:
                loop.friction(start, 3)
                loop.upset(start, 1, DAY)
    tags = HISTORIANS[number // len(SCANS) % len(HISTORIANS)].store(loop.run(), PERCENT, START)
    return pd.concat(
        pd.DataFrame({"tag": f"{name}.{role.upper()}", "time": tag.time, "value": tag.value})
        for role, tag in tags.items()
    ).astype({"tag": "category"})
