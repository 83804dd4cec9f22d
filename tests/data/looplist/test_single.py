import numpy as np
import pytest

from data.errors import InputError
from data.looplist.choose import Choices
from data.looplist.loop import Loop
from data.looplist.single import read_loop, with_facts, with_period
from data.looplist.table import read_loop_list
from data.readers.options import ReadOptions
from ident.loop import LoopFacts, Range
from tests.data.readers.record import OP, PV, ROWS, TIMES, seconds, table

TWO = table("Time,A1.PV,A1.OP,A1.MODE,B2.PV,B2.OP,B2.SP", "{t},{pv},{op},16,1.5,2.5,3.5")
FREE = table("Time (s),Heater (%),Temperature (degC),Setpoint", "{i},{op},{pv},75")


@pytest.fixture
def read(tmp_path):
    def read(content, modes=None, loops=(), **choices):
        (tmp_path / "bump.csv").write_text(content)
        return read_loop(tmp_path / "bump.csv", ReadOptions(modes=modes), Choices(**choices), loops)

    return read


@pytest.mark.parametrize("choices", [{"pv": "3", "op": "2"}, {"pv": "Temperature (degC)", "op": "heater"}])
def test_columns_by_position_or_name(read, choices):
    data = read(FREE, **choices)
    assert (data.loop.name, data.loop.unit, data.loop.sp) == ("bump", "degC", "Setpoint")
    assert (data.samples.pv.value.tolist(), data.samples.op.value.tolist()) == (PV, OP)
    assert "inferred" in data.notes[-1]


@pytest.mark.parametrize(
    "names", ["Process Value;Output", "PV, m3/h;OP, %", "pv_degC;op_pct", "Flow PV [t/h];Valve CO [%]"]
)
def test_headings_as_people_write_them(read, names):
    data = read(table(f"Time;{names}", "{t};{pv};{op}"))
    assert (data.samples.pv.value.tolist(), data.samples.op.value.tolist()) == (PV, OP)


def test_one_choice_brings_the_rest_of_its_loop(read):
    assert read(TWO, pv="b2.pv").loop.tags == ("B2.PV", "B2.OP", "B2.SP")
    assert set(read(TWO, modes="deltav", op="A1.OP").samples.mode.value) == {1}
    assert read(TWO, op="A1.OP").samples.mode is None


def test_a_transmitter_and_a_valve_of_one_loop(read):
    assert read(table("Time,FT101.PV,FV101.OUT,FIC102.SP", "{t},{pv},{op},1")).loop.tags == ("FT101.PV", "FV101.OUT")


def test_a_listed_loop_brings_its_facts(read):
    listed = Loop("Heater", "a1.pv", "A1.OP", mode="A1.MODE", facts=LoopFacts(surge=True), modes="fieldbus")
    data = read(TWO, modes="deltav", loops=[Loop("Other", "X", "Y"), listed])
    assert (data.loop.name, data.loop.facts.surge, set(data.samples.mode.value)) == ("Heater", True, {0})


def test_a_stretch_pasted_twice_comes_once(read):
    data = read(table("Time,PV,OP", "{t},{pv},{op}", ROWS[:15] + ROWS[10:]))
    assert data.samples.pv.value.tolist() == PV
    assert np.all(np.diff(data.samples.pv.time) == 5)


@pytest.mark.parametrize(
    ("content", "choices", "message"),
    [
        (TWO, {}, "2 loops.*A1.PV, B2.PV"),
        (TWO, {"pv": "A1.PW"}, "Nearest: A1.PV"),
        (FREE, {"pv": "1", "op": "2"}, "no column of values"),
        (FREE, {"pv": "3"}, "--op"),
        (TWO, {"loop": "A2"}, "no such loop.*A1"),
        (TWO, {"loop": "A1", "disturbances": ["B3"]}, "--disturbance 'B3'"),
        (FREE, {"pv": "3", "op": "2", "disturbances": ["2"]}, "own PV or OP"),
        (FREE, {"pv": "3", "op": "3"}, "both name"),
        (table("Time,A1.PV,B2.OP", "{t},{pv},{op}"), {}, "--op"),
        (table("Time,PV,OP", "{t},{pv} barrels,{op}"), {}, "no good number.*barrels"),
        (table("Time,PV,OP", "{t},{pv},Tag not found"), {}, "no good number.*Tag not found"),
        (table("Time,PV,OP", lambda t, pv, op, i: f"{i if i < 12 else 3e7 + i},{pv},{op}"), {}, "limit"),
    ],
)
def test_what_leaves_the_loop_in_doubt(read, content, choices, message):
    with pytest.raises(InputError, match=rf"bump\.csv: .*{message}"):
        read(content, **choices)


def test_a_loop_is_picked_by_its_name_with_its_further_tags(read):
    data = read(TWO, loop="a1", position="B2.PV", running="B2.SP", disturbances=["b2.op"])
    further = data.samples.position, data.samples.running, data.samples.disturbances["B2.OP"]
    assert (data.loop.pv, [set(tag.value) for tag in further]) == ("A1.PV", [{1.5}, {3.5}, {2.5}])


@pytest.mark.parametrize("words", [("False", "True"), ("OFF", "ON"), ("Stopped", "Running"), ("0", "on")])
def test_a_switch_reads_as_zero_and_one(read, words):
    content = table("Time,PV,OP,Pump", lambda t, pv, op, i: f"{t},{pv},{words[i >= 8]},{words[i < 20]}")
    samples = read(content, running="Pump").samples
    assert (samples.op.value.tolist(), samples.running.value.tolist()) == ([0] * 8 + [1] * 16, [1] * 20 + [0] * 4)


def test_off_among_measurements_is_a_gap_and_not_a_zero(read):
    samples = read(table("Time,PV,OP", lambda t, pv, op, i: f"{t},{'OFF' if i > 15 else pv},{op}")).samples
    assert np.isnan(samples.pv.value[16:]).all()


def test_options_give_the_facts_that_a_row_would_and_win_over_one(read, tmp_path):
    given = {"pv_min": "0", "pv_max": "200", "gain": "0.5", "ti_s": "2 min", "action": "direct"}
    facts = with_facts(read(TWO, loop="A1"), given).loop.facts
    assert (facts.pv_range, facts.controller.kc, facts.controller.ti) == (Range(0, 200), -0.25, 120)
    (tmp_path / "loops.csv").write_text(
        "loop;pv;op;pv_min;pv_max;gain;Ti (min);action\nA;A1.PV;A1.OP;0;50;1,5;2;direct"
    )
    assert read_loop_list(tmp_path / "loops.csv", {"pv_max": "200", "gain": "0.5"}).loops[0].facts == facts
    assert "without 'action'" in with_facts(read(TWO, loop="A1"), {"gain": "2"}).notes[-1]


def test_a_period_is_on_the_files_own_clock(read):
    minutes = read(table("Time (min),PV,OP", "{i},{pv},{op}"))
    assert with_period(minutes, "2.5", "0:10:00").loop.facts.chosen == Range(150, 600)
    assert with_period(minutes, None, "99").loop.facts.chosen == Range(0, 23 * 60)
    local = read("Time zone: Europe/Berlin\n" + table("Time,PV,OP", "{t},{pv},{op}"))
    assert with_period(local, TIMES[3].isoformat(), None).loop.facts.chosen.low == seconds(TIMES[3]) - 7200
    with pytest.raises(InputError, match=r"no data between --from and --to\. It runs from 0 to 23"):
        with_period(minutes, "30", "40")
    with pytest.raises(InputError, match="no elapsed time"):
        with_period(minutes, "2026-03-17", None)


def test_a_lists_own_remarks_under_the_headings_of_further_tags_do_no_harm(read, tmp_path):
    (tmp_path / "loops.csv").write_text(
        "loop,pv,op,Position,Running,disturbances\nA,A1.PV,A1.OP,Rack 3,yes,b2.op; B2.PV"
    )
    data = read(TWO, loops=read_loop_list(tmp_path / "loops.csv").loops)
    assert data.loop.tags == ("A1.PV", "A1.OP", "B2.OP", "B2.PV")
    assert [note for note in data.notes if "is not in the data" in note] == [
        "Loop A is analysed, but its position tag Rack 3 is not in the data (export it, or correct the loop list)."
    ]
