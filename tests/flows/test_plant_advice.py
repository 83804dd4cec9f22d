"""Advice on loops that feel each other: a cascade that the list does not name, and a pair that interacts."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ident import Confidence, Estimate, Model, Pid
from ident.tuning import recommend
from tests.plant import DAY, HOUR, stamp

SCAN = 10
NAMES = ("FIC1", "TIC2", "PIC3", "PIC4", "FIC5")  # a slave, its master, the pair, and a loop by itself
LAGS, DELAYS = np.array([20, 40, 120, 120, 120]), np.array([1, 4, 4, 4, 4])  # seconds; scans
CROSS = 1.3  # each of the pair moves the other's PV this much, one up and one down
RUNNING = dict(zip(NAMES, (Pid(0.06, 40), Pid(0.5, 2500), Pid(0.2, 300), Pid(0.2, 300), Pid(0.2, 300)), strict=True))


def run_plant(settings, seed=0, length=DAY):
    """PV, SP and OP, by scan and loop. Each loop is stepped now and then, at instants of its own."""
    rng, scans = np.random.default_rng(seed), length // SCAN
    kc, ti = np.array([(settings[name].kc, settings[name].ti) for name in NAMES]).T
    loads = np.cumsum(rng.normal(0, 0.01, (scans, 5)), axis=0)
    noise, keep = rng.normal(0, 0.01, (scans, 5)), np.exp(-SCAN / LAGS)
    pv, sp, op, drive = np.zeros((4, scans, 5))
    for loop in range(1, 5):
        for turn, start in enumerate(np.arange(loop * 0.7 * HOUR, length, 3 * HOUR)):
            sp[int(start / SCAN) :, loop] += 3 * (-1) ** turn
    state, integral = np.zeros((2, 5))
    for k in range(scans):
        pv[k] = state + noise[k]
        for loop in (4, 3, 2, 1, 0):
            sp[k, 0] = op[k, 1]
            integral[loop] += kc[loop] * SCAN / ti[loop] * (sp[k, loop] - pv[k, loop])
            op[k, loop] = np.clip(kc[loop] * (sp[k, loop] - pv[k, loop]) + integral[loop], -45, 45)
        drive[k] = op[k, 0], state[0], op[k, 2] + CROSS * op[k, 3], op[k, 3] - CROSS * op[k, 2], op[k, 4]
        state = keep * state + (1 - keep) * (drive[np.maximum(k - DELAYS, 0), range(5)] + loads[k])
    return pv, sp, op


def errors(settings):
    pv, sp, _ = run_plant(settings, seed=1, length=DAY // 2)
    return dict(zip(NAMES, np.abs(sp - pv).mean(axis=0), strict=True))


def as_pid(settings):
    return Pid(settings["kc"], settings["ti"])


def tuned_alone(loop):
    """The settings that its model would get if the loop had no neighbours."""
    model = loop["model"]
    process = Model(tuple(model["num"]), tuple(model["den"]), model["delay"])
    return recommend(Estimate(process, (), Confidence.HIGH, 0.0, (), True, SCAN, 0.01)).recommended.pid


def test_loops_that_would_fail_on_their_own_best_settings_get_better_in_rounds(site):
    signals = dict(zip(("PV", "SP", "OP"), run_plant(RUNNING), strict=True))
    table = {
        f"{name}.{role}": 50 + each[:, i].round(4) for role, each in signals.items() for i, name in enumerate(NAMES)
    }
    site.extracts.mkdir()
    times = pd.Index(map(stamp, range(0, DAY, SCAN)), name="time")
    pd.DataFrame(table, times).to_csv(site.extracts / "day.csv")
    assert "TIC2.OP,,,,,,,,,,temperature,FIC1" in site.command("loops", site.extracts).stdout
    site.run(site.extracts)
    loops = site.loops()

    neighbours = {name: {key: names for key, names in loops[name]["neighbours"].items() if names} for name in NAMES}
    assert neighbours == {
        "FIC1": {"masters": ["TIC2"]},
        "TIC2": {"slaves": ["FIC1"]},
        "PIC3": {"disturbs": ["PIC4"], "disturbed_by": ["PIC4"]},
        "PIC4": {"disturbs": ["PIC3"], "disturbed_by": ["PIC3"]},
        "FIC5": {},
    }
    tunings = {name: loop["tuning"] for name, loop in loops.items()}
    assert {tuning["advice"] for tuning in tunings.values()} == {"retune"}
    order = {name: tuning["order"] for name, tuning in tunings.items()}
    assert (order["FIC1"], order["TIC2"], order["FIC5"], {order["PIC3"], order["PIC4"]}) == (1, 2, 1, {1, 2})
    assert [name for name in NAMES if tunings[name]["goal"] is None] == ["FIC5"]  # which goes all the way at once

    before, after = errors(RUNNING), errors({name: as_pid(tuning) for name, tuning in tunings.items()})
    alone = errors({name: tuned_alone(loop) for name, loop in loops.items()})
    assert all(alone[name] > 3 * before[name] for name in ("TIC2", "PIC3", "PIC4")), alone
    assert all(after[name] < 0.85 * before[name] for name in NAMES[1:]), after
    assert tunings["FIC5"]["promise"]["error_change"] == pytest.approx(after["FIC5"] / before["FIC5"] - 1, rel=0.1)

    sheet = openpyxl.load_workbook(next(site.workspace.glob("reports/*.xlsx"))).active
    headings, *rows = sheet.iter_rows(min_row=6, values_only=True)
    assert [row[headings.index("Round")] for row in rows] == [1, 1, 1, 2, 2]
    way_back = next(row[headings.index("Way back")] for row in rows if row[1] == "TIC2")
    assert way_back.startswith("If this loop or a neighbour (FIC1) gets worse, type again: gain 0.5")
