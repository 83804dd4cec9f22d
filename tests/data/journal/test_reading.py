from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from data.errors import InputError
from data.journal.entry import Entry, Event
from data.journal.reading import read_journal
from ident.loop import LoopFacts, Range
from ident.model import Pid

ZONE = ZoneInfo("Europe/Berlin")
LOOPS = {
    "FIC101": LoopFacts(Range(0, 200), Range(0, 100), sign=1),
    "TIC-2": LoopFacts(Range(0, 400), form="standard band min", sign=-1),
    "LIC3": LoopFacts(),
}
HEADER = "loop,event,time,until,note\n"


def at(*clock):
    return datetime(2026, *clock, tzinfo=ZONE).timestamp()


@pytest.fixture
def read(tmp_path):
    def reader(text, encoding="utf-8"):
        (tmp_path / "journal.csv").write_bytes(text.encode(encoding))
        return read_journal(tmp_path / "journal.csv", LOOPS, ZONE)

    return reader


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + 'FIC101,repaired,2026-03-17T08:15:00Z,,"Größer, neu"\n', "utf-8"),
        (HEADER + "FIC101,repaired,2026-03-17 09:15,,Größer, neu", "utf-8-sig"),
        (
            "Journal;;;\r\n\r\nTag;Datum;Ereignis;Bemerkung\r\nfic-101;17.03.2026 09:15;Repaired;Größer, neu\r\n",
            "cp1252",
        ),
        ("Who\tEvent\tLoop\tTime\tDate\tComment\nme\tREPAIR\tFIC 101\t9:15 AM\t3/17/26\tGrößer, neu\n", "utf-16"),
        (HEADER + "# mine\n,,,,\n" + 'FIC101,repaired,46098.385416667,,"Größer, neu"\n' * 2 + HEADER, "utf-8"),
    ],
)
def test_a_row_means_the_same_however_it_was_saved(read, text, encoding):
    journal = read(text, encoding)
    assert journal.of("FIC101").entries == (Entry(Event.REPAIRED, at(3, 17, 9, 15), None, "Größer, neu"),)
    assert not journal.problems + journal.notes


def test_a_workbook_under_the_journals_name(tmp_path):
    book = Workbook()
    for row in (("loop", "event", "time"), ("LIC3", "retuned", datetime(2026, 3, 4, 9, 15))):
        book.active.append(row)
    book.save(tmp_path / "journal.csv")
    assert read_journal(tmp_path / "journal.csv", LOOPS, ZONE).of("LIC3").entries[0].time == at(3, 4, 9, 15)


def test_a_date_is_its_whole_day_also_when_the_clocks_change(read):
    rows = "LIC3,exclude,2026-03-29,,\nLIC3,snooze,,2026-04-30,\nLIC3,repaired,2026-03-02,,\n"
    journal = read(HEADER + rows).of("LIC3")
    assert journal.periods(Event.EXCLUDE) == [Range(at(3, 29), at(3, 29) + 23 * 3600)]
    assert (journal.snoozed_until, journal.repaired) == (at(5, 1), [at(3, 3)])


def test_the_latest_snooze_counts(read):
    rows = "LIC3,snooze,2026-03-10,2026-03-11,\nLIC3,snooze,2026-03-01,2026-12-31,\n"
    assert read(HEADER + rows).of("LIC3").snoozed_until == at(3, 12)


@pytest.mark.parametrize(
    ("heading", "other", "month"),
    [("time", "25/04/2026", 4), ("time", "04/25/2026", 3), ("time (mm/dd/yyyy)", "", 3), ("time", "2026-04-25", None)],
)
def test_day_and_month_are_never_guessed(read, heading, other, month):
    journal = read(f"loop,event,{heading}\nLIC3,repaired,03/04/2026\nFIC101,note,{other}\n")
    assert [entry.time for entry in journal.of("LIC3").entries] == ([at(month, 7 - month)] if month else [])
    assert month or "row 2, loop LIC3: time is '03/04/2026', which may have the day or" in journal.problems[0]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("LIC3,mended,2026-03-17,,", "event is 'mended'. Give one of retuned"),
        ("LIC3,repaired,,,", "'time' is empty"),
        ("LIC3,repaired,Tuesday,,", "time is 'Tuesday', which is no date"),
        ("LIC3,repaired,09:15,,", "which is no date"),
        ("LIC3,repaired,2026-02-30,,", "there is no such date"),
        ("LIC3,snooze,,9999-12-31,", "out of range"),
        ("LIC3,snooze,2026-03-17,,", "needs 'until'"),
        ("LIC3,exclude,2026-03-17 09:00,,", "needs 'until'"),
        ("LIC3,exclude,2026-03-17 09:00,2026-03-17 08:00,", "'until' is not after 'time'"),
        ("LIC3,use,2026-03-01,2026-03-17,", "lasts at most 3"),
        (",note,,,text", "'loop' is empty"),
    ],
)
def test_a_bad_row_is_named_and_the_others_count(read, row, words):
    journal = read(f"{HEADER}{row}\nFIC101,note,,,fine\n")
    (problem,) = journal.problems
    assert problem.startswith("journal.csv, row 2")
    assert words in problem
    assert list(journal.loops) == ["FIC101"]


def test_a_loop_that_is_not_listed_gets_a_note(read):
    journal = read(HEADER + "FIC102,note,,,text\n")
    assert journal.notes == ("journal.csv, row 2 is skipped: there is no loop 'FIC102'. The nearest are FIC101.",)


def test_settings_are_read_in_the_loops_own_terms(read):
    journal = read(
        "loop;event;time;gain;Ti (min);p;i\nFIC101;retuned;2026-03-17;1,5;2;;\nTIC-2;retuned;2026-03-17;;;50;0.5\n"
    )
    assert [journal.of(name).entries[0].settings for name in ("FIC101", "TIC-2")] == [Pid(0.75, 120), Pid(-0.5, 30)]


@pytest.mark.parametrize(
    ("row", "words"),
    [("FIC101,1.5,", "integral setting is missing"), ("FIC101,high,60", "Give a number"), ("LIC3,1.5,60", "action")],
)
def test_a_retuning_counts_without_settings_that_are_in_doubt(read, row, words):
    journal = read(f"event,time,loop,gain,ti_s\nretuned,2026-03-17,{row}\n")
    assert [(entry.event, entry.settings) for entry in journal.of(row.split(",")[0]).entries] == [("retuned", None)]
    assert words in journal.notes[0]


def test_an_empty_file_is_an_empty_journal_but_one_without_a_header_is_refused(read):
    assert not read("").loops
    assert not read("\r\n").loops
    with pytest.raises(InputError, match=r"journal\.csv: its first row reads 'LIC3, note'.*loop,event,time"):
        read("LIC3,note\n")
