from datetime import UTC

import pytest

from data.errors import InputError
from data.journal.reading import read_journal
from data.journal.writing import add_row
from ident.loop import LoopFacts, Range
from ident.model import Pid

LOOPS = {"FIC1": LoopFacts(Range(0, 100), sign=1)}
ROW = {"loop": "FIC1", "event": "retuned", "time": "2026-03-17T09:15:00+01:00", "note": '=1+1; "größer", <b>'}
TIME = 1773735300


@pytest.mark.parametrize(
    "before",
    [
        b"",
        b"loop,event,time,until,note\nFIC1,nonsense,,,kept",
        "Mein Journal\r\nWer;Note;Event;Loop;Date;Time\r\nich;ölen;note;FIC1;;\r\n".encode("cp1252"),
        "loop\tevent\ttime\tnote\r\n".encode("utf-16"),
        "loop,event,time,note\nFIC1,note,,ä ö ".encode() + b"\xb0C\n",
    ],
)
def test_every_byte_stays_and_the_row_reads_back(tmp_path, before):
    (path := tmp_path / "journal.csv").write_bytes(before)
    add_row(path, ROW)
    assert path.read_bytes().startswith(before)
    (entry,) = read_journal(path, LOOPS, UTC).of("FIC1").of("retuned")
    assert (entry.time, entry.note) == (TIME, ROW["note"])


def test_a_spreadsheet_will_not_run_the_text(tmp_path):
    add_row(tmp_path / "journal.csv", ROW)
    assert ",\"'=1+1" in (tmp_path / "journal.csv").read_text(encoding="utf-8-sig")


def test_the_header_gains_the_columns_that_it_lacks(tmp_path):
    (path := tmp_path / "journal.csv").write_bytes(b"Title\r\nloop,event,time,note\r\nFIC1,note,,one, two\r\n")
    add_row(path, ROW | {"gain": "2", "ti_s": "60"})
    assert path.read_bytes().startswith(b"Title\r\nloop,event,time,note,,gain,ti_s\r\nFIC1,note,,one, two\r\n")
    retuned, note = read_journal(path, LOOPS, UTC).of("FIC1").entries
    assert (retuned.settings, note.note) == (Pid(2, 60), "one, two")


@pytest.mark.parametrize(
    ("before", "cells", "words"),
    [
        (b"my own notes\n", {}, "Put this header above"),
        (b"loop,event,time,note,gain,Ti (min)\n", {"gain": "2", "ti_s": "60"}, "has another unit"),
        (b"loop,event,time,note\nFIC1,note,,\xf6len\n", {"note": "阀"}, "Save the file as UTF-8"),
    ],
)
def test_a_file_that_cannot_take_the_row_is_left_alone(tmp_path, before, cells, words):
    (path := tmp_path / "journal.csv").write_bytes(before)
    with pytest.raises(InputError, match=f"{words}.*Nothing was added"):
        add_row(path, ROW | cells)
    assert path.read_bytes() == before
