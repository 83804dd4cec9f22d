import bz2
import gzip
import io
import json
import zipfile

import openpyxl
import pytest

from data.errors import InputError
from data.readers.options import ReadOptions
from data.readers.read import is_export
from tests.data.readers.record import BAD, EXPECTED, OP, PV, ROWS, TIMES, WIDE, WITH_BAD, seconds, series, table


def zipped(members):
    target = io.BytesIO()
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return target.getvalue()


def workbook(sheets):
    book, target = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(target)
    return target.getvalue()


GRID = [["Date-Time", "TIC7.PV", "TIC7.OP"], *ROWS]
INFO = [["Export", "Heater"], ["Start", TIMES[0]], ["End", TIMES[-1]], ["Grid", 5]]
CONTAINERS = {
    "gzip": lambda: gzip.compress(WIDE.encode("utf-16")),
    "bzip2": lambda: bz2.compress(WIDE.encode()),
    "zip, a file per tag": lambda: zipped(
        {
            "data/TIC7.PV.csv": table("Time,Value", "{t},{pv}"),
            "../TIC7.OP.csv": table("Time,Value", "{t},{op}"),
            "readme.txt": "Exported on Tuesday.",
            "__MACOSX/._x.csv": "\0\5\26\7",
        }
    ),
    "workbook": lambda: workbook(
        {"Info": INFO, "Empty": [], "Samples": [["Title"], [], *[[None, *row] for row in GRID]]}
    ),
    "workbook, a sheet per tag": lambda: workbook(
        {
            tag: [["Time", "Value"], *zip(TIMES, values, strict=True)]
            for tag, values in (("TIC7.PV", PV), ("TIC7.OP", OP))
        }
    ),
    "workbook, date and time apart": lambda: workbook(
        {"Sheet1": [["Date", "Time", "TIC7.PV", "TIC7.OP"], *([t.date(), t.time(), pv, op] for t, pv, op in ROWS)]}
    ),
    "workbook, lines pasted into one column": lambda: workbook({"Sheet1": [[line] for line in WIDE.splitlines()]}),
    "workbook in a zip": lambda: zipped({"a.xlsx": workbook({"Sheet1": GRID})}),
    "UTF-16 big-endian without a mark": lambda: WIDE.encode("utf-16-be"),
    "code page and carriage returns": lambda: ("Überhitzer\n" + WIDE).replace("\n", "\r").encode("cp1252"),
    "JSON lines": lambda: "\n".join(json.dumps({"time": str(t), "TIC7.PV": pv, "TIC7.OP": op}) for t, pv, op in ROWS),
}


@pytest.mark.parametrize("content", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_are_told_by_their_content(read, content):
    assert read(content()) == EXPECTED


def test_sheets_with_bare_names_stay_apart_and_one_can_be_chosen(read):
    book = workbook({"Feed": [["Time", "PV", "OP"], *ROWS], "Fuel": [["Time", "PV", "OP"], *ROWS]})
    assert set(read(book)) == {"Feed.PV", "Feed.OP", "Fuel.PV", "Fuel.OP"}
    assert set(read(book, sheet="fuel")) == {"PV", "OP"}
    with pytest.raises(InputError, match="Feed, Fuel"):
        read(book, sheet="Steam")


@pytest.mark.parametrize("kind", ["TIMESTAMP", "TIMESTAMPTZ", "TIMESTAMP_NS"])
def test_parquet(read, kind):
    values = ", ".join(f"('{t}+00'::{kind}, {pv}::FLOAT, {op}::DOUBLE)" for t, pv, op in ROWS)
    target = str(read.folder / "a.parquet").replace("'", "''")
    read.connection.execute(f"""COPY (FROM (VALUES {values}) t(time, "TIC7.PV", "TIC7.OP")) TO '{target}'""")
    assert read(None, "a.parquet") == EXPECTED


def test_a_saved_pi_web_api_reply(read):
    def items(values, bad):
        state = {"Name": "Odd State", "Value": 299, "IsSystem": True}
        return [
            {"Timestamp": f"{t:%FT%T}Z", "Value": state if i == bad else v, "Good": i != bad, "Questionable": False}
            for i, (t, v) in enumerate(zip(TIMES, values, strict=True))
        ]

    streams = [{"Name": "TIC7.PV", "Items": items(PV, BAD)}, {"Name": "TIC7.OP", "Items": items(OP, None)}]
    assert read(json.dumps({"Links": {}, "Items": streams}, indent=1)) == WITH_BAD
    with pytest.raises(InputError, match="holds an error"):
        read(json.dumps({"Items": streams, "WebException": {"Errors": ["Timed out"]}}))


def test_a_saved_ip21_reply_with_its_broken_numbers(read):
    samples = [{"t": int(seconds(t) * 1000), "v": pv, "l": 0, "s": 8, "V": 1} for t, pv, _ in ROWS]
    reply = json.dumps({"data": [{"samples": samples}]}).replace(str(PV[BAD]), "-nan")
    assert read(reply, "TIC7.PV.json") == {"TIC7.PV": series(PV, bad=BAD)}


def test_names_are_only_names(read, in_place):
    tag = "x'); DROP TABLE _cells; --{}"
    (read.folder / "a=1 1'.csv").write_text("not this one")
    assert set(read(WIDE.replace("TIC7.PV", tag), "a=1 [1]'.csv")) == {tag, "TIC7.OP"}


@pytest.mark.parametrize(
    ("separator", "numbers", "options", "expected"),
    [
        (";", ["1.234,5", "987,25", "1.250"], {}, [1234.5, 987.25, 1250]),
        (",", ['"1,234.5"', "987.25", '"1,250"'], {}, [1234.5, 987.25, 1250]),
        (";", ["1\u202f234,5", "\u22123,5E-02", "1'250"], {}, [1234.5, -0.035, 1250]),
        (";", ["42,011", "42,012", "42"], {}, [42.011, 42.012, 42]),
        (";", ["42,5", "42.25", "43"], {}, [42.5, 42.25, 43]),
        (",", ["40 %", "41.5%", "2."], {}, [40, 41.5, 2]),
        (",", ['"1,234"', "987", '"1,250"'], {"decimal": "."}, [1234, 987, 1250]),
    ],
)
def test_numbers(read, separator, numbers, options, expected):
    content = f"Time{separator}FI1\n" + "".join(f"{t}{separator}{n}\n" for t, n in zip(TIMES, numbers, strict=False))
    assert read(content, **options)["FI1"] == series(expected, TIMES[:3])


def test_a_comma_that_nothing_settles_needs_the_option(read):
    with pytest.raises(InputError, match="--decimal"):
        read(f'Time,FI1\n{TIMES[0]},"1,234"\n{TIMES[1]},987\n')


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("LINE_CHARACTERS", 20, WIDE, "line is longer"),
        ("COLUMNS", 2, WIDE, "columns"),
        ("UNPACKED_BYTES", 100, gzip.compress(WIDE.encode()), "unpacks to more"),
        ("SHEET_CELLS", 10, CONTAINERS["workbook"](), "cells"),
        ("SPAN_YEARS", 50, table("t (h),PV", "{i}00000,{pv}"), "50 years"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_limits(read, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(f"data.readers.limits.{limit}", value)
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "option",
    [
        {"timezone": "Berlin"},
        {"date_order": "ydm"},
        {"quality": "best"},
        {"modes": "0=on"},
        {"sample_period": 0.0},
        {"encoding": "hex"},
    ],
)
def test_options_are_checked(option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)


def test_a_folder_is_searched_for_exports_only(tmp_path):
    names = ["a.CSV", "b.csv.gz", "~$c.xlsx", ".d.csv", "e.pdf", "f.csv.part"]
    assert [name for name in names if is_export(tmp_path / name)] == ["a.CSV", "b.csv.gz"]


def test_a_sheet_of_workings_beside_the_data_is_passed_over(read):
    workings = [["t", "model"], *([i, 1.5 * i] for i in range(10))]
    content = workbook({"Data": [line.split(",") for line in WIDE.splitlines()], "Fit": workings})
    assert read(content, "bump.xlsx") == EXPECTED
    assert "'Fit' was passed over" in read.notes
