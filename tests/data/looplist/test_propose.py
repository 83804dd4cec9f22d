import pytest

from data.looplist.loop import Loop
from data.looplist.match import match_tags
from data.looplist.propose import propose_loops
from ident.loop import LoopFacts


@pytest.mark.parametrize(
    ("pattern", "endings", "area"),
    [
        ("FIC101/PID1/{}", "PV.CV OUT.CV SP.CV MODE.ACTUAL", ""),
        ("FIC101.{}", "DACA.PV PIDA.OP PIDA.SP PIDA.MODE", ""),
        ("Root.Crude.FIC101.{}.Value", "PV MV SV MODE", "Crude"),
        ("FIC101_{}", "PV_Out MV SP AutAct", ""),
        ("Program:Crude.FIC101.{}", "PV CV SP Auto", "Crude"),
        ("CRUDE:FIC101.{}", "MEAS OUT SPT MA", "CRUDE"),
        ("[default]Crude/FIC101/{}", "pv op sp mode", "Crude"),
        ("\\\\pisrv\\FIC101{}", "PV OP SP MODE", ""),
        ("FIC101.{} - Feed flow", "PV OP SP MODE", ""),
        ("Feed flow (FIC101.{})", "PV OP SP MODE", ""),
        ("FIC101.{}#Value", "PV_Out MV SP AutAct", ""),
        ("FIC101:{}", "MV OUT WSP A/M", ""),
        ("FIC{}", "101 101.OP 101.SP 101.MD", ""),
        ("{}_FIC101", "PV OP SP MODE", ""),
        ("FIC101 {}", "Istwert Stellgröße Sollwert Betriebsart", ""),
    ],
)
def test_vendors_conventions(pattern, endings, area):
    tags = [pattern.format(ending) for ending in endings.split()]
    proposal = propose_loops([*tags, "TI300", "FLOOP"])
    assert proposal.loops == (Loop("FIC101", *tags, area=area, facts=LoopFacts(type="flow")),)
    assert proposal.unplaced == ("FLOOP", "TI300")


def test_the_better_of_two_tags_wins():
    tags = ["A1.PV", "A1.MV", "A1.OP", "A1.MODE.TARGET", "A1.MODE.ACTUAL"]
    proposal = propose_loops(tags)
    assert proposal.loops[0].tags == ("A1.PV", "A1.OP", "A1.MODE.ACTUAL")
    assert proposal.unplaced == ("A1.MODE.TARGET", "A1.MV")


def test_a_limit_is_no_signal():
    assert not propose_loops(["A1.PV", "A1.OP_MIN", "A1.OP_HI/LO"]).loops


def test_loops_of_one_name_stay_apart():
    stems = ["North/FIC1", "South/FIC1", "M1/PID1", "M1/PID2"]
    loops = propose_loops(f"{stem}/{role}" for stem in stems for role in ("PV", "OUT")).loops
    assert [loop.name for loop in loops] == ["M1", "M1/PID2", "North/FIC1", "South/FIC1"]


def test_half_a_loop_is_pointed_out():
    proposal = propose_loops(["FIC1.PV", "FIC1.SP"])
    assert not proposal.loops
    assert "OP" in proposal.notes[0]


def test_listed_tags_are_respelled_or_given_the_nearest_names():
    loops = [
        Loop("A", "fic1.pv", "FIC1.OP (%)", sp="FIC1.SPP"),
        Loop("B", "FIC2.PV", "FIC1.OP"),
        Loop("C", "T (out)", "FIC1.OP"),
    ]
    matched, missing = match_tags(loops, ["FIC1.PV", "FIC1.OP", "FIC1.SP", "T (in)"])
    assert matched == [Loop("A", "FIC1.PV", "FIC1.OP")]
    assert [(tag.loop, tag.role, tag.nearest[0]) for tag in missing[:2]] == [
        ("A", "sp", "FIC1.SP"),
        ("B", "pv", "FIC1.PV"),
    ]
    assert {tag.loop for tag in missing if tag.essential} == {"B", "C"}
