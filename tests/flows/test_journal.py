"""An engineer's weeks with the journal."""

import numpy as np
import pandas as pd
import pytest

from data.demo.simulator import Simulation, lags
from ident.model import Pid
from tasks.reports.names import page_name
from tests import plant
from tests.plant import DAY, HOUR, stamp

WEEK = 7 * DAY
REPAIR, RETUNING, SPOILED = 8 * DAY + 10 * HOUR, 9 * DAY + 9 * HOUR, 4 * DAY + 9 * HOUR
TEXT = '=HYPERLINK("x") <img src=x onerror=alert(1)>'


def note(site, *arguments, exits=0):
    return site.command("note", *arguments, "--workspace", site.workspace, exits=exits)


def codes(loop):
    return {finding["code"] for finding in loop["findings"]}


def export_week(site, week, new_settings=None):
    """FIC1's valve sticks until its repair, TIC2 is sluggish until its retuning, and PIC3 stays in manual."""
    process, loops = lags(2, 400, delay=120), {}
    for seed, (name, pid) in enumerate({"FIC1": Pid(0.8, 400), "TIC2": Pid(0.1, 900), "PIC3": Pid(0.8, 400)}.items()):
        rng = np.random.default_rng(seed)
        loops[name] = Simulation(process, pid, scan=60, length=3 * WEEK, noise=0.02, rng=rng)
        loops[name].add_load(loops[name].wander(0.3, 3 * HOUR))
    loops["FIC1"].friction(0, 4, REPAIR)
    for start in (DAY + 9 * HOUR, 2 * DAY + 9 * HOUR, SPOILED):
        loops["TIC2"].manual(start, [(0, 8), (HOUR, -8)], 2 * HOUR, rest=HOUR)
    loops["TIC2"].upset(SPOILED, 2, HOUR)  # a second valve was moved with it
    if new_settings:
        loops["TIC2"].retune(RETUNING, new_settings)
    loops["PIC3"].manual(DAY, [], 3 * WEEK)
    table = {}
    for name, loop in loops.items():
        signals = loop.run()
        table |= {f"{name}.{role.upper()}": getattr(signals, role).round(4) for role in ("pv", "sp", "op")}
        table[f"{name}.MODE"] = np.where(signals.mode > 0, "AUTO", "MAN")
    frame = pd.DataFrame(table, pd.Index(map(stamp, signals.time), name="time"))
    site.extracts.mkdir(exist_ok=True)
    frame[signals.time // WEEK == week].to_csv(site.extracts / f"week{week}.csv")


def test_three_weeks(site):
    rows = [f"{name},{name}.PV,{name}.SP,{name}.OP,{name}.MODE,0,100,0,100,reverse\n" for name in plant.GAINS]
    site.loop_list.write_text("loop,pv,sp,op,mode,pv_min,pv_max,op_min,op_max,action\n" + "".join(rows))
    export_week(site, 0)
    site.run(site.extracts, "--loops", site.loop_list)
    sticky, sluggish, idle = site.loops().values()
    assert ("stiction" in codes(sticky), sticky["standing"]["action"]) == (True, "repair")
    assert "manual" in codes(idle)
    assert idle["standing"]["action"] != "nothing"
    assert stamp(SPOILED) in [episode["start"] for episode in sluggish["episodes"] if episode["usable"]]

    note(site, "TIC2", "exclude", "--at", stamp(SPOILED - HOUR), "--until", stamp(SPOILED + 4 * HOUR))
    note(site, "PIC3", "snooze", "--until", stamp(16 * DAY))
    site.run(site.extracts)
    assert {loop for loop, _ in site.scanned_by(2)} == {"TIC2"}
    sluggish = site.loops()["TIC2"]
    assert sluggish["model"]["episodes"] == [stamp(DAY + 9 * HOUR), stamp(2 * DAY + 9 * HOUR)]
    assert sluggish["model"]["gain"] == pytest.approx(2, rel=0.05)
    (spoiled,) = [episode for episode in sluggish["episodes"] if episode["start"] == stamp(SPOILED)]
    assert [reason["code"] for reason in spoiled["reasons"]] == ["excluded"]
    assert "bad_data" not in codes(sluggish)

    advised = sluggish["tuning"]
    note(site, "fic-1", "repaired", "--at", stamp(REPAIR), "--text", TEXT)
    note(site, "TIC2", "retuned", "--at", stamp(RETUNING), "--gain", advised["kc"], "--ti-s", advised["ti"])
    site.run(site.extracts)  # the data is days behind the journal
    sluggish = site.loops()["TIC2"]
    assert sluggish["controller"]["kc"] == pytest.approx(advised["kc"])
    assert "settings_contradicted" not in codes(sluggish)
    assert [caution["code"] for caution in sluggish["journal"][-1]["cautions"]] == ["too_short"]

    export_week(site, 1, Pid(advised["kc"], advised["ti"]))
    site.run(site.extracts)
    sticky, sluggish, idle = site.loops().values()
    assert "stiction" in set(sticky["cured"]) - codes(sticky)
    assert ("manual" in codes(idle), idle["standing"]["action"]) == (True, "nothing")

    export_week(site, 2, Pid(advised["kc"], advised["ti"]))
    site.run(site.extracts)
    sticky, sluggish, idle = site.loops().values()
    assert idle["standing"]["action"] != "nothing"
    (repair,), (_, retuning) = sticky["journal"], sluggish["journal"]
    assert (repair["note"], repair["before"]["hours"], repair["after"]["hours"]) == (TEXT, 168, 168)
    assert repair["comparable"] and repair["clear"] and repair["error_change"] < -0.7  # noqa: PT018
    assert retuning["comparable"] and retuning["clear"] and retuning["error_change"] < -0.3  # noqa: PT018
    promised = retuning["promised"]
    assert (promised["same_settings"], promised["until"]) == (True, stamp(WEEK - 60))
    assert promised["error_change"] == pytest.approx(advised["promise"]["error_change"], abs=0.02)
    assert promised["error_change"] == pytest.approx(retuning["error_change"], rel=0.25)
    assert "Promised" in (site.reports / "loops" / page_name("TIC2")).read_text(encoding="utf-8")
    assert not sluggish["retunings_seen"]
    assert [(row["loop"], row["note"]) for row in site.table("changes")] == [("FIC1", f"'{TEXT}"), ("TIC2", "")]
    page = (site.reports / "loops" / page_name("FIC1")).read_text(encoding="utf-8")
    assert repair["message"] in page
    assert "&lt;img src=x" in page

    (site.workspace / "journal.csv").unlink()
    site.run(site.extracts)
    sluggish = site.loops()["TIC2"]
    (seen,) = sluggish["retunings_seen"]
    assert seen["error_change"] == pytest.approx(retuning["error_change"], abs=0.05)
    assert stamp(SPOILED) in [episode["start"] for episode in sluggish["episodes"] if episode["usable"]]


def test_a_repair_takes_earlier_tests_from_the_model_unless_one_is_chosen(loaded):
    note(loaded, "FIC1", "repaired", "--at", stamp(2 * DAY + 20 * HOUR))
    loaded.run()
    loop = loaded.loops()["FIC1"]
    assert (loop["model"], loop["tuning"]) == (None, None)
    assert "before_repair" in [each["code"] for each in loop["notes"]]

    note(loaded, "FIC1", "use", "--at", stamp(DAY - 1200), "--until", stamp(DAY + 2000))  # across midnight
    note(loaded, "FIC1", "use", "--at", stamp(30 * DAY), "--until", stamp(31 * DAY))
    loaded.run()
    loop = loaded.loops()["FIC1"]
    assert loop["model"]["episodes"] == [stamp(plant.ACROSS_MIDNIGHT)]
    assert loop["model"]["gain"] == pytest.approx(plant.GAINS["FIC1"], rel=0.03)
    assert [each["end"] for each in loop["episodes"] if each["start"] < stamp(DAY + 2000)] == [stamp(DAY + 2000)]
    assert "period_unused" in [each["code"] for each in loop["notes"]]


def test_excluded_days_show_no_fault_and_a_broken_file_does_not_bring_them_back(loaded, finished):
    journal = loaded.workspace / "journal.csv"
    journal.write_text(text := "loop;event;time;until\nPIC3;exclude;17.03.2026;18.03.2026\nTIC2;mended;;\n")
    errors = loaded.run(exits=1).stderr
    assert "journal.csv, row 3, loop TIC2: event is 'mended'" in errors
    assert "stiction" in codes(finished.loops()["PIC3"])
    assert not codes(loaded.loops()["PIC3"])
    assert journal.read_text() == text
    journal.write_text("PIC3;exclude\n")
    assert "Its last readable copy is used." in loaded.run(exits=1).stderr
    assert not codes(loaded.loops()["PIC3"])
    journal.unlink()
    loaded.run()
    assert loaded.loops() == finished.loops()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("FIC11", "repaired"), "The nearest are FIC1"),
        (("FIC1", "exclude", "--until", "2026-03-17"), "needs --at"),
        (("FIC1", "note"), "needs --text"),
        (("FIC1", "retuned", "--gain", "2", "--ti-s", "60", "--action", "reverse"), "without pv_min and pv_max"),
    ],
)
def test_a_row_that_would_not_count_is_refused(loaded, arguments, words):
    assert words in note(loaded, *arguments, exits=2).stderr
    assert not (loaded.workspace / "journal.csv").exists()
