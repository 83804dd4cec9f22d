import pytest

from data.errors import InputError
from data.looplist.loop import Loop
from data.looplist.table import read_loop_list
from data.looplist.writing import format_loop_list, write_loop_list
from ident.loop import LoopFacts, Range, Storage
from ident.model import Pid, Stability
from tests.data.readers.test_containers import workbook

HEADER = "loop,pv,op,pv_min,pv_max"
GOOD = "LIC9,LIC9.PV,LIC9.OP"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "loops.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_loop_list(path)

    return read


PLAIN = (
    "loop,area,description,unit,pv,sp,op,mode,pv_min,pv_max,op_min,op_max,gain,ti_s,td_s,action\n"
    "TIC7,Heater,Kühler outlet,°C,TIC7.PV,TIC7.SP,TIC7.OP,,-50,1200,0,100,2.5,90,0,direct\n"
)
GERMAN = (
    "Loops of the heater\n\n"
    "Loop Name;Area;Description;Units;PV Tag;SP Tag;OP Tag;Mode;PV min;PV max;"
    "OP min;OP max;Kc;Ti (min);Td [s];Action;Owner\n"
    " TIC7 ;Heater;Kühler outlet;°C;TIC7.PV;TIC7.SP;TIC7.OP;-;-50;1.200;0;100 %;2,5;1,5;;DIR;night shift\n"
    ";;;\n# TIC8;is;out;of;use\nEnd of list\n"
)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", "\t").encode("utf-16"),
        GERMAN.encode("cp1252"),
        workbook({"About": [["Loops"]], "List": [line.split(",") for line in PLAIN.splitlines()]}),
    ],
    ids=["plain", "UTF-16", "as typed", "workbook"],
)
def test_any_spelling_gives_the_same_loop(read, content):
    facts = LoopFacts(Range(-50, 1200), Range(0, 100), controller=Pid(-0.2, 90), type="temperature", sign=-1)
    listed = read(content)
    assert listed.loops == (
        Loop("TIC7", "TIC7.PV", "TIC7.OP", "TIC7.SP", None, "Heater", "Kühler outlet", "°C", facts),
    )
    assert not listed.problems


def test_settings_as_typed_and_what_else_is_known(read):
    [loop] = read(
        f"{HEADER},form,p,i,d,action,process,storage,surge,priority,modes\n"
        f"{GOOD},0,400,standard band repeats/min min,50,2,0,reverse,Integrating,on change,yes,high,deltav\n"
    ).loops
    form = "standard band repeats/min min"
    facts = Range(0, 400), None, Stability.INTEGRATING, Storage.ON_CHANGE, Pid(0.5, 30), form, True, 2.0
    expected = LoopFacts(*facts, type="level", sign=1)
    assert (loop.facts, loop.modes) == (expected, "deltav")


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("PV Range,Kc,Ti [s]", "0-200,0.5,90"),
        ("Range,Gain,Reset (min)", "-50 to 150 degC,0.5,1.5"),
        ("LRV,URV,PB (%),Tn (s)", "0,200,200,90"),
        ("PV EU Lo,PV EU Hi,Gain (PB %),ti_seconds", "0,200,200,90"),
        ("Range,Gain,Ti (min/rep)", "0..200,0.5,1.5"),
        ("Range,Gain,Reset (rep/h)", "0..200,0.5,40"),
        ("Range,Gain,ti_s", "0..200,0.5,1.5min"),
        ("Range,P,Reset (min),Form", "0..200,0.5,1.5,deltav"),
        ("Range,PB,I,Form", "0..200,200,1.5,standard band min min"),
    ],
)
def test_ranges_and_settings_as_engineers_head_them(read, columns, cells):
    [loop] = read(f"Loop No.,PV tag name,CV,Controller action,{columns}\n{GOOD},reverse,{cells}\n").loops
    assert loop.facts.controller == Pid(0.25, 90)


def test_units_in_a_row_of_their_own(read):
    [loop] = read(f"{HEADER},gain,Ti,action\n,,,t/h,t/h,,min,\n{GOOD},0,200,0.5,1.5,reverse\n").loops
    assert loop.facts.controller == Pid(0.25, 90)


def test_a_sites_own_use_of_a_heading_costs_no_loop(read):
    listed = read(f"loop,pv,op,Process,Unit,Units\n{GOOD},Distillation,CDU,t/h\n")
    assert (listed.loops[0].area, listed.loops[0].unit) == ("CDU", "t/h")
    assert "'Process' is not used" in listed.notes[0]


def test_a_form_does_not_change_the_meaning_of_the_standard_columns(read):
    [loop] = read(f"{HEADER},form,gain,ti_s,action\n{GOOD},0,100,provox,2,30,reverse\n").loops
    assert loop.facts.controller == Pid(2, 30)


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ("gain,ti,action", "0,100,2,3,reverse", "'form'"),
        ("gain,ti_s", "0,100,2,30", "'action'"),
        ("gain,Int time,action", "0,100,2,30,reverse", "'Int time'"),
        ("gain,ti_s,action", "0,100,2,TBD,reverse", "unknown"),
        ("gain,action", ",,2,direct", "pv_min"),
    ],
)
def test_settings_that_could_be_read_two_ways_are_not_used(read, columns, cells, cause):
    listed = read(f"{HEADER},{columns}\n{GOOD},{cells}\n")
    assert listed.loops[0].facts.controller is None
    assert cause in listed.notes[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("FIC1,FIC1.PV,,0,100", "'op' is empty"),
        ("FIC1,FIC1.PV,FIC1.OP,100,0", "the second the greater"),
        ("FIC1,FIC1.PV,FIC1.OP,0,lots", "Give a number"),
        ("FIC1,FIC1.PV,FIC1.OP,0,100,-1,reverse", "above zero"),
        ("FIC1,FIC1.PV,FIC1.OP,0,100,200%,reverse", "band"),
        ("FIC1,FIC1.PV,FIC1.OP,0,100,1,sideways", "reverse or direct"),
        ("FIC1,FIC1.PV,FIC1.OP,0,100,1,5,reverse", "8 cells"),
        ("lic9,FIC1.PV,FIC1.OP,0,100", "same name"),
    ],
)
def test_a_faulty_row_is_left_out_and_named(read, row, cause):
    listed = read(f"{HEADER},gain,action\n{GOOD},0,100,,\n{row}\n")
    assert [loop.name for loop in listed.loops] == ["LIC9"]
    assert "row 3" in listed.problems[0]
    assert cause in listed.problems[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("loop,pv,valve\nA,B,C\n", "no column 'op'"),
        (HEADER + "\n", "lists no loop"),
        (f'{HEADER}\n{GOOD},0,"1,000"\n', "thousands"),
    ],
)
def test_a_list_that_cannot_be_used(read, content, cause):
    with pytest.raises(InputError, match=rf"loops\.csv.*{cause}"):
        read(content)


def test_a_mistyped_column_is_pointed_out(read):
    assert "'priority'" in read(f"loop,pv,op,prority\n{GOOD},2\n").notes[0]


def test_a_written_list_reads_back_and_holds_no_formula(read):
    loops = (Loop("=A1", "=A1.PV", '=A1,"OP"', description="-x"),)
    text = format_loop_list(loops)
    assert not any(cell.lstrip('"').startswith(("=", "-")) for cell in text.splitlines()[1].split(","))
    assert read(text).loops == loops


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_list_that_people_have_edited_keeps_its_bytes_and_gains_new_loops(tmp_path, encoding):
    path, before = tmp_path / "loops.csv", "Remark;OP;Loop;PV\r\nKühler;a.op;Feed;A.PV".encode(encoding)
    path.write_bytes(before)
    assert write_loop_list(path, [Loop("A", "A.PV", "A.OP"), Loop("Süd", "B.PV", "B.OP")]) == 1
    assert path.read_bytes().startswith(before)
    assert [(loop.name, loop.pv) for loop in read_loop_list(path).loops] == [("Feed", "A.PV"), ("Süd", "B.PV")]


def test_type_slaves_and_limits(read):
    listed = read(
        "loop,pv,op,sp,pv_min,pv_max,pv_low,pv_high,type,slaves,action\n"
        "TIC1,a,b,,0,200,,150,,feed flow; fic3 FIC9,direct\n"
        "Feed flow,c,d,,0,10,2,8,Flow,,\n"
        "FIC3,e,f,,,,,,PID,,\n"
        "LIC4,g,h,,,,9,1,,,\n"
        "FIC5,i,j,h,,,,,,,\n"
    )
    master, feed, other, level, _ = (loop.facts for loop in listed.loops)
    assert (master.type, feed.type, other.type) == ("temperature", "flow", "flow")
    assert (master.slaves, level.slaves, master.sign) == (("Feed flow", "FIC3", "FIC9"), ("FIC5",), -1)
    assert (master.pv_limits, feed.pv_limits, level.pv_limits) == (Range(-float("inf"), 150), Range(2, 8), None)
    assert feed.pv_range == Range(0, 10)
    assert [any(word in note for note in listed.notes) for word in ("FIC9", "'PID'", "pv_low")] == [True] * 3


def test_without_a_range_pv_low_and_pv_high_still_give_it(read):
    [loop] = read("loop,pv,op,pv_low,pv_high\nA,a,b,0,200\n").loops
    assert loop.facts.pv_range == loop.facts.pv_limits == Range(0, 200)


def test_an_unknown_form_costs_the_typed_settings_and_not_the_loop(read):
    listed = read(f"{HEADER},form,p,i,action\n{GOOD},0,100,acme,2,30,reverse\n")
    assert (listed.loops[0].facts.controller, listed.loops[0].facts.form, listed.problems) == (None, None, ())
    assert any("'acme'" in note for note in listed.notes)
