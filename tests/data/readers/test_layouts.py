import re
from datetime import timedelta

import pytest

from data.errors import InputError
from tests.data.readers.record import (
    BAD,
    EXPECTED,
    OP,
    PV,
    ROWS,
    TIMES,
    WIDE,
    WITH_BAD,
    long_table,
    seconds,
    series,
    table,
)

ROW = "{t},{pv},{op}"
PAIR = "{t},{pv},{t},{op}"


def block(title, values, header="Timestamp,Value"):
    return title + "\n".join([header, *(f"{t},{v}" for t, v in zip(TIMES, values, strict=True))]) + "\n\n"


def flagged(row, good, bad):
    return lambda i, **cells: row.format(q=bad if i == BAD else good, g=good, **cells)


SAME = {
    "title and settings": "Trend of unit 4, heater\nExported:,2025-06-25 08:00:00\nRows:,24\n\n" + WIDE,
    "preamble padded by a spreadsheet": "Report,,\nStart,2025-06-24 14:59:20,\n,,\n" + WIDE + ",,\nAverage,72.8,34.5\n",
    "comments": "# historian 2\n# period 5 s\n#" + WIDE + "# end\n",
    "separator hint": "sep=;\n" + WIDE.replace(",", ";"),
    "units and descriptions": table("Time,TIC7.PV,TIC7.OP\nDescription,Outlet temp,Fuel valve\nUnits,degC,%", ROW),
    "descriptions above the tags": table(
        ",Outlet temperature,Fuel valve\nTag,TIC7.PV,TIC7.OP\nMin,0,0\nMax,200,100", ROW
    ),
    "units in the names": table("Time,TIC7.PV (°C),TIC7.OP [%]", ROW),
    "tags in brackets": table("Time,Outlet temperature (TIC7.PV),Fuel valve (TIC7.OP)", ROW),
    "loop above roles": table(",TIC7,\nTime,PV,OP", ROW),
    "tags above Value": table(",TIC7.PV,TIC7.OP\nTimestamp,Value,Value", ROW),
    "no name over the time": table(",TIC7.PV,TIC7.OP", ROW),
    "one name too few": table("TIC7.PV,TIC7.OP", ROW),
    "row numbers": table(",Time,TIC7.PV,TIC7.OP", "{i}," + ROW),
    "row numbers without a name": table("Time,TIC7.PV,TIC7.OP", "{i}," + ROW),
    "time last": table("TIC7.PV,TIC7.OP,Time", "{pv},{op},{t}"),
    "trailing separator": table("Time,TIC7.PV,TIC7.OP", ROW + ","),
    "trailing separator in the header": table("Time,TIC7.PV,TIC7.OP,", ROW),
    "a remark on each row": table("Time,TIC7.PV,TIC7.OP,Comment", ROW + ',"shift, {i}"'),
    "local and UTC": table("Local time,Time UTC,TIC7.PV,TIC7.OP", "{t:%Y-%m-%d 23:%M:%S},{t},{pv},{op}"),
    "repeated page headers": table("Time,TIC7.PV,TIC7.OP", ROW, ROWS[:9])
    + "Page 2\n"
    + table("Time,TIC7.PV,TIC7.OP", ROW, ROWS[9:]),
    "columns change order midway": table("Time,TIC7.PV,TIC7.OP", ROW, ROWS[:9])
    + table("Time,TIC7.OP,TIC7.PV", "{t},{op},{pv}", ROWS[9:]),
    "a block per tag": block("Tag: TIC7.PV\n", PV) + block("Tag: TIC7.OP\n", OP),
    "a block per tag, named in a cell": block("Tag,TIC7.PV\nUnits,degC\n", PV) + block("Tag,TIC7.OP\nUnits,%\n", OP),
    "a block per tag, one header": block("TIC7.PV\n", PV) + block("", OP, "TIC7.OP"),
    "a block per tag, named in the header": block("", PV, "Time,TIC7.PV") + block("", OP, "Time,TIC7.OP"),
    "time along the rows": "".join(
        ",".join(map(str, [name, *cells])) + "\n" for name, cells in (("Time", TIMES), ("TIC7.PV", PV), ("TIC7.OP", OP))
    ),
    "pairs": table("Time,TIC7.PV,Time,TIC7.OP", PAIR),
    "pairs under tags": table("TIC7.PV,,TIC7.OP,\nTimestamp,Value,Timestamp,Value", PAIR),
    "pairs with a blank between": table("TIC7.PV,,,TIC7.OP", "{t},{pv},,{t},{op}"),
    "pairs with suffixes": table("TIC7.PV - Time,TIC7.PV - Value,TIC7.OP - Time,TIC7.OP - Value", PAIR),
    "pairs, value first": table("TIC7.PV,Time,TIC7.OP,Time", "{pv},{t},{op},{t}"),
    "pairs in spreadsheet days": table(
        "TIC7.PV,,TIC7.OP,", lambda t, pv, op, i: "{0:.8f},{1},{0:.8f},{2}".format(seconds(t) / 86400 + 25569, pv, op)
    ),
    "tag, time and value side by side": table("Tag,Time,Value,Tag,Time,Value", "TIC7.PV,{t},{pv},TIC7.OP,{t},{op}"),
    "spaces": table("Timestamp TIC7.PV TIC7.OP", "{t} {pv} {op}"),
    "spaces, date and time named": table("# Date Time TIC7.PV TIC7.OP", "{t} {pv} {op}"),
    "aligned, with a ruler": table(
        "Date Time            TIC7.PV  TIC7.OP\n-------------------  -------  -------", "{t}  {pv:7}  {op:7}"
    )
    + "\n(24 rows affected)\n",
    "bars": table("| Time | TIC7.PV | TIC7.OP |\n|---|---|---|", "| {t} | {pv} | {op} |"),
    "each line quoted whole": "".join(f'"{line}"\n' for line in WIDE.splitlines()),
    "names lined up with tabs": table("Time\t\t\tTIC7.PV\tTIC7.OP", "{t}\t{pv}\t{op}"),
    "spaces, month in words": table("Time TIC7.PV TIC7.OP", "{t:%d %b %Y %T} {pv} {op}"),
    "guarded cells": table("'Time','TIC7.PV','TIC7.OP'", '="{t}",\'{pv},{op}'),
    "full-width digits": WIDE.replace("71.25", "\uff17\uff11\uff0e25"),
    "a tag exported twice": table("Time,TIC7.PV,TIC7.PV,TIC7.OP", "{t},{pv},{pv},{op}"),
    "a model's names above the tags": table("Name,CV1,Quality,MV1,Quality\nTag,TIC7.PV,,TIC7.OP,", "{t},{pv},G,{op},G"),
    "the date above the table": "Date: 2025-06-24\n" + table("Time,TIC7.PV,TIC7.OP", "{t:%T},{pv},{op}"),
    "the date on the first row": table("Date,Time,TIC7.PV,TIC7.OP", ",{t:%T},{pv},{op}").replace(
        "\n,", "\n2025-06-24,", 1
    ),
    "the zone in a column": table(
        "Time,UTC offset,TIC7.PV,TIC7.OP", lambda t, pv, op, i: f"{t + timedelta(hours=2)},+02:00,{pv},{op}"
    ),
    "long, the tag on a block's first row": re.sub(
        r"TIC7...(?!,2025-06-24 14:59:20)", "", long_table("Tag,Time,Value", "{tag},{t},{v}")
    ),
    "long, with aggregates": long_table("Tag,Time,Min,Max,Average", "{tag},{t},0.5,99.5,{v}"),
    "long": long_table("Tag,Time,Value", "{tag},{t},{v}"),
    "long, no header": long_table("", "{tag},{t:%d-%b-%y %H:%M:%S},{v}"),
    "long, in another language": long_table("Mittauspiste;Aika;Arvo", "{tag};{t};{v}"),
    "long, with units and ids": long_table("Id,Time,Tag Name,Description,Value,Units", "17,{t},{tag},Heater,{v},%"),
    "long, source and server time": long_table(
        "NodeId,ServerTimestamp,SourceTimestamp,Value", "{tag},2025-06-25 01:00:00,{t},{v}"
    ),
    "long, loop and parameter": long_table("Tag,Parameter,Time,Value", "{tag},{t},{v}").replace("TIC7.", "TIC7,"),
    "padded with commas by a spreadsheet": WIDE.replace(",", ";").replace("\n", ",,,\n"),
    "AM and PM in a column": table("Date,Time,AM/PM,TIC7.PV,TIC7.OP", "{t:%m/%d/%Y,%I:%M:%S,%p},{pv},{op}"),
    "date, hour, minute, second": table("Date,Hour,Minute,Second,TIC7.PV,TIC7.OP", "{t:%F,%H,%M,%S},{pv},{op}"),
    "a dated trailer below date and time": table("Date,Time,TIC7.PV,TIC7.OP", "{t:%F,%T},{pv},{op}")
    + "Exported,2025-06-25,08:00:00,\n",
    "epoch seconds under any name": table(
        "TIC7.PV,TIC7.OP,created", lambda t, pv, op, i: f"{pv},{op},{seconds(t):.0f}"
    ),
    "pairs in epoch seconds, a blank between": table(
        "TIC7.PV,,,TIC7.OP,", lambda t, pv, op, i: f"{seconds(t):.0f},{pv},,{seconds(t):.0f},{op}"
    ),
    "long, the letter case changes": re.sub(
        r"TIC7...(?=,2025-06-24 15)", lambda tag: tag[0].lower(), long_table("Tag,Time,Value", "{tag},{t},{v}")
    ),
    "a row per loop and time": table("Loop,Time,PV,OP", "TIC7," + ROW),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_layouts_give_the_same_samples(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    "name", ["columns change order midway", "a block per tag", "preamble padded by a spreadsheet", "pairs"]
)
def test_a_scan_in_place_gives_them_too(read, in_place, name):
    assert read(SAME[name]) == EXPECTED


SPOILED = {
    "piconfig": "*> (Ls - ) PIconfig> @table piarc\n"
    + long_table("", "{tag},{t:%d-%b-%y %H:%M:%S},{v},{q}", "GOOD", "Pt Created")
    + "* End Repeat...\n",
    "PI OLEDB": long_table(
        "tag,time,_index,value,status,questionable,substituted", "{tag},{t},1,{v},{q},False,False", "0", "-253"
    ),
    "PI questionable": long_table("tag,time,value,status,questionable", "{tag},{t},{v},0,{q}", "False", "True"),
    "fixed width": long_table(
        "NAME     TS                  VALUE   STATUS\n-------- ------------------- ------- ------",
        "{tag:8} {t} {v:7} {q}",
        "",
        "Bad Input",
    ),
    "aligned unevenly": long_table("NAME  TS  VALUE  STATUS", "{tag}   {t}  {v:7} {q}", "Good", "Bad"),
    "PHD": long_table("TagName,TimeStamp,Value,Confidence,Units", "{tag},{t},{v},{q},%", "1.00E+02", "0"),
    "Wonderware": long_table("DateTime,TagName,Value,vValue,Quality", "{t},{tag},{v},{v},{q}", "0", "1"),
    "Ignition tall": long_table("path,value,quality,timestamp", "{tag},{v},{q},{ms}", "192", "-2147483133"),
    "Ignition tables": long_table(
        "tagpath,intvalue,floatvalue,dataintegrity,t_stamp", "{tag},,{v},{q},{ms}", "192", "600"
    ),
    "DeltaV": long_table("Tag,Timestamp,Value,Parameter Status,Collection Status", "{tag},{t},{v},{q},0", "128", "24"),
    "WinCC archive": long_table(
        "ValueName;TimeStamp;RealValue;Quality;Flags", "{tag};{t};{v};{q};8392704", "128", "76"
    ),
    "WinCC log": long_table(
        '"VarName";"TimeString";"VarValue";"Validity"', '"{tag}";"{t:%d.%m.%Y %H:%M:%S}";{v};{q}', "1", "0"
    )
    + '"$RT_OFF$";"24.06.2025 15:30:00";0;2\n',
    "RSView": long_table(
        ";Date,Time,Millitm,Tagname,Value,Status,Marker", "{t:%m/%d/%Y,%H:%M:%S},0,{tag},{v},{q},S", "", "E"
    ),
    "Proficy import": "* comment\n[Data]\n"
    + long_table("Tagname,TimeStamp,Value,DataQuality", "{tag},{t},{v},{q}", "Good NonSpecific", "Bad OffScan"),
    "Proficy percent": long_table("Tagname,TimeStamp,Value,Quality", "{tag},{t},{v},{q}", "100", "0"),
    "Canary": long_table("tag_name,time_stamp,value,quality", "{tag},{t},{v},{q}", "192", "0"),
    "OPC UA": long_table("NodeId,SourceTimestamp,Value,StatusCode", "{tag},{t},{v},{q}", "0x00000000", "0x80310000"),
    "quality after each tag": table(
        "Time,TIC7.PV,Quality,TIC7.OP,Quality.1", flagged("{t},{pv},{q},{op},{g}", "G", "B")
    ),
    "quality before each tag": table(
        "Time,Status,TIC7.PV,Status,TIC7.OP", flagged("{t},{q},{pv},{g},{op}", "Good", "Bad")
    ),
    "quality named for its tag": table(
        "Time,TIC7.PV,TIC7.OP,TIC7.PV.Quality,TIC7.OP.Quality", flagged("{t},{pv},{op},{q},{g}", "192", "8")
    ),
    "status columns by number": table(
        ";Date,Time,Marker,TIC7.PV,Sts_00,TIC7.OP,Sts_01", flagged("{t:%m/%d/%Y,%H:%M:%S},,{pv},{q},{op},{g}", "", "U")
    ),
    **{
        f"headed {name}": long_table(f"Tag,Time,Value,{name}", "{tag},{t},{v},{q}", good, bad)
        for name, good, bad in (
            ("QualityFlag", "192", "0"),
            ("Tag Quality", "192", "24"),
            ("State", "192", "0"),
            ("IsBad", "0", "1"),
            ("Error", "", "Comm Fail"),
        )
    },
    "a tag over date, time, value and status": table(
        "TIC7.PV,,,,TIC7.OP,,,", flagged("{t:%F,%T},{pv},{q},{t:%F,%T},{op},{g}", "192", "0")
    ),
    "a tag over a status that is blank when good": table(
        "TIC7.PV,,,TIC7.OP,,", flagged("{t},{pv},{q},{t},{op},{g}", "", "Bad")
    ),
    "triples": table(
        "TIC7.PV,,,TIC7.OP,,\nTime,Value,Quality,Time,Value,Quality",
        flagged("{t},{pv},{q},{t},{op},{g}", "Good", "Uncertain"),
    ),
    **{
        f"marker {marker}": WIDE.replace(f",{PV[BAD]},", f",{marker},")
        for marker in ("-9999.", "3.4028235E+38", "1.#QNAN", "NaN", "", "Some new state", "MAN")
    },
}


@pytest.mark.parametrize("content", SPOILED.values(), ids=SPOILED)
def test_the_bad_sample_is_found(read, content):
    assert read(content) == WITH_BAD


@pytest.mark.parametrize(
    ("scheme", "good", "bad"), [("ip21", 4, 1), ("wonderware", 0, 1), ("validity", 1, 0), ("good=7,9", 9, 0)]
)
def test_codes_that_differ_between_historians_need_the_option(read, scheme, good, bad):
    content = long_table("name,ts,value,status", "{tag},{t},{v},{q}", str(good), str(bad))
    with pytest.raises(InputError, match="--quality"):
        read(content)
    assert read(content, quality=scheme) == WITH_BAD


def test_ignitions_zero_draws_a_note(read):
    assert read(long_table("path,value,quality,timestamp", "{tag},{v},{q},{ms}", "192", "0")) == EXPECTED
    assert "version 7" in read.notes


def test_wonderwares_initial_value_tells_its_scheme(read):
    content = long_table("Tag,Time,Value,Quality", "{tag},{t},{v},{q}", "0", "1").replace(",0\n", ",133\n", 1)
    assert read(content) == WITH_BAD


def test_an_unnamed_status_is_not_passed_over(read):
    with pytest.raises(InputError, match="--quality"):
        read(long_table("", "{tag},{t},{v},{q}", "0", "2"))


def test_quality_words_of_unknown_meaning(read):
    content = long_table("tag,time,value,status", "{tag},{t},{v},{q}", "Online", "Offline")
    with pytest.raises(InputError, match="--quality good="):
        read(content)
    assert read(content, quality="good=online") == WITH_BAD
    assert read(content, quality="none") == EXPECTED


def test_a_marker_within_the_tags_range_is_a_value(read):
    values = [9990.0 + i for i in range(24)]
    assert read(block("", values, "Time,FI1"))["FI1"] == series(values)


@pytest.mark.parametrize("blank", ["", "NaN"])
def test_blanks_between_changes_are_no_samples(read, blank):
    content = table("Time,TIC7.PV,TIC7.OP", lambda t, pv, op, i: f"{t},{pv},{op if i in (0, 8) else blank}")
    assert read(content) == {"TIC7.PV": series(PV), "TIC7.OP": series([30.5, 36.5], [TIMES[0], TIMES[8]])}


def test_pairs_of_unequal_length(read):
    content = table(
        "TIC7.OP,,TIC7.PV,\nNumber of Values:,2,Number of Values:,40",
        lambda t, pv, op, i: (f"{TIMES[8 * i]},{OP[8 * i]}" if i < 2 else " , ") + f",{t},{pv}",
    )
    assert read(content) == {"TIC7.PV": series(PV), "TIC7.OP": series([30.5, 36.5], [TIMES[0], TIMES[8]])}
    assert "TIC7.PV is cut short" in read.notes


def test_mode_words_are_kept_and_system_states_are_bad(read):
    words = ["MAN"] * 23 + ["I/O Timeout"]
    content = table("Time,TIC7.PV,Status", lambda t, pv, op, i: f"{t},{pv},{words[i]}")
    assert read(content)["Status"] == series(words, bad=23)


def test_a_lone_value_is_named_for_its_file_and_a_bare_pv_for_its_loop(read):
    assert read(block("", PV), "TIC7.PV.csv") == {"TIC7.PV": series(PV)}
    assert set(read(table("Time,PV,OP", ROW), "bump TIC-207 june.csv")) == {"TIC-207.PV", "TIC-207.OP"}


def test_messages_below_the_shorter_of_two_pairs(read):
    content = table("TIC7.PV,,TIC7.OP,", lambda t, pv, op, i: f"{t},{pv}," + ("No more values:," if i else f"{t},{op}"))
    assert read(content) == {"TIC7.PV": series(PV), "TIC7.OP": series(OP[:1], TIMES[:1])}


def test_a_column_beside_a_short_pair_is_passed_over(read):
    content = table("TIC7.PV,,TIC7.OP,,Shift", lambda t, pv, op, i: f"{t},{pv}," + (",,A" if i else f"{t},{op},A"))
    assert read(content) == {"TIC7.PV": series(PV), "TIC7.OP": series(OP[:1], TIMES[:1])}
    assert "Shift" in read.notes


def test_tags_by_number_are_named_from_the_file_beside(read):
    (read.folder / "log (Tagname).csv").write_text(";Tagname,TTagIndex,TagType\nTIC7.PV,0,2\nTIC7.OP,1,2\n")
    content = long_table("Time,TagIndex,Value", "{t},{tag},{v}").replace("TIC7.PV", "0").replace("TIC7.OP", "1")
    assert set(read(content)) == {"0", "1"}
    assert read(content, "log (Float).csv") == EXPECTED


def test_a_single_row(read):
    assert read("tag,time,value,quality\nTIC7.MODE,2025-06-24T14:59:20Z,AUTO,Good\n") == {
        "TIC7.MODE": series(["AUTO"], TIMES[:1])
    }


@pytest.mark.parametrize("large", [False, True])
def test_every_row_is_counted(read, request, large):
    if large:
        request.getfixturevalue("in_place")
    lines = WIDE.splitlines()
    lines[11] = f"{TIMES[10]},72,57,36.5"
    lines[13] = f"{TIMES[12]},36.5"
    lines[15] = "2025-06-31 00:00:00,1.5,2.5"
    samples = read("\n".join([*lines, "", "End of report"]) + "\n")
    assert samples == {tag: [s for i, s in enumerate(all_) if i not in (10, 12, 14)] for tag, all_ in EXPECTED.items()}
    assert read.reading.rows == 25
    assert read.set_aside == {
        "rows that do not match the header": 2,
        "rows that are no data": 1,
        "samples without a readable time": 2,
    }
    assert "line 12" in read.reading.summary()


@pytest.mark.parametrize("large", [False, True])
def test_a_half_written_last_row_is_set_aside(read, request, large):
    if large:
        request.getfixturevalue("in_place")
    assert read(WIDE[:-4]) == {tag: samples[:-1] for tag, samples in EXPECTED.items()}
    assert read(WIDE[:-1]) == EXPECTED


@pytest.mark.parametrize("large", [False, True])
def test_a_stray_quote_swallows_no_rows(read, request, large):
    if large:
        request.getfixturevalue("in_place")
    assert read(WIDE.replace(f",{PV[BAD]},", ',"oops,')) == WITH_BAD


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace(".5", ",5"), "4 cells but the header has 3"),
        (table("Time,TIC7.SP,TIC7.PV,TIC7.OP", ROW), "header has 4 cells"),
        (WIDE + "Resize to show all values,,\n", "line 26: the extract is cut short"),
        (table("T,PV,OP", "2{i:02},{pv},{op}"), "--sample-period"),
        (table("Time,PV,OP", "shift {i}x,{pv},{op}"), "no known spelling"),
        ("Time,PV,OP\n", "no rows of samples"),
        ("", "empty"),
    ],
)
def test_what_cannot_be_read_draws_a_message_with_the_file(read, content, message):
    with pytest.raises(InputError, match=rf"export\.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize(("before", "after", "kept"), [("bar", "kPa", 10), ("degC", "°C", 0)])
def test_values_in_two_units_are_never_mixed(read, stacked, before, after, kept):
    if stacked:
        content = table(f"Time,A.PV [{before}]", "{t},{pv}", ROWS[:10]) + "\n"
        content += table(f"Time,A.PV [{after}]", "{t},{pv}", ROWS[10:])
    else:
        content = table("tag,time,value,unit", lambda t, pv, op, i: f"A.PV,{t},{pv},{before if i < 10 else after}")
    assert read(content) == {"A.PV": series(PV)[kept:]}
    assert read.reading.tags[0].unit == after
    assert ("from bar to kPa" in read.notes) is bool(kept)


def test_a_quality_that_begins_well_may_still_be_bad(read):
    assert (
        read(long_table("tag,time,value,quality", "{tag},{t},{v},{q}", "Good: no error", "Validation failed"))
        == WITH_BAD
    )


def test_a_table_of_more_columns_than_are_scanned_at_once(read, in_place, monkeypatch):
    monkeypatch.setattr("data.readers.load.CHANNELS_AT_ONCE", 1)
    assert read(WIDE + "End of report\n") == EXPECTED
    assert read.reading.rows_set_aside == 1
