"""Any record in any dialect reads back the same; any damage draws a message or leaves the other samples right."""

import csv
import gzip
import io
import os
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from unittest import mock
from zoneinfo import ZoneInfo

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from data.errors import InputError
from tests.data.readers.record import EXPECTED, WIDE
from tests.data.readers.test_containers import CONTAINERS
from tests.data.readers.test_layouts import SAME, SPOILED

EXAMPLES = int(os.environ.get("LOOPSIFT_EXAMPLES", "45"))
CHECKS = settings(
    max_examples=EXAMPLES,
    deadline=None,
    phases=[Phase.generate],
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
SPELLINGS = {
    "%Y-%m-%dT%H:%M:%S%z": None,
    "%Y-%m-%d %H:%M:%S.%f": None,
    "%d-%b-%y %H:%M:%S": None,
    "%b %d, %Y %I:%M:%S %p": None,
    "%d.%m.%Y %H:%M:%S": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    "%d/%m/%y %H:%M:%S": "dmy",
    "epoch": None,
    "spreadsheet": None,
}


@st.composite
def records(draw):
    start = draw(st.datetimes(datetime(2005, 1, 1), datetime(2035, 1, 1))).replace(microsecond=0, tzinfo=UTC)
    period, count = draw(st.sampled_from([1, 5, 60])), draw(st.integers(12, 40))
    rng = draw(st.randoms(use_true_random=True))
    times = [start + timedelta(seconds=period * i) for i in range(count)]
    scale = draw(st.sampled_from([1, 50, 900, 50_000]))
    record = {tag: [round(rng.uniform(-0.2, 1) * scale, 2) for _ in times] for tag in ("PIC3.PV", "PIC3.OP")}
    record["PIC3.MODE"] = [rng.choice(["MAN", "AUTO"]) for _ in times]
    record["PIC3.PV"][rng.randrange(count)] = None
    return times, record, rng


@CHECKS
@given(record=records(), data=st.data())
def test_a_record_reads_back_from_any_dialect(read, record, data):
    times, tags, rng = record

    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    spelling, zone = pick(*SPELLINGS), pick("UTC", "Asia/Kolkata", "America/Phoenix")
    decimal, thousands = pick((".", ""), (".", ","), (",", ""), (",", "."), (",", " "))
    fault = pick("I/O Timeout", "NaN", "#VALUE!", "1e38")

    def stamp(moment):
        clock = moment.astimezone(ZoneInfo(zone))
        days = clock.replace(tzinfo=UTC).timestamp() / 86400 + 25569
        numeric = {"epoch": f"{moment.timestamp() * 1000:.0f}", "spreadsheet": f"{days:.9f}".replace(".", decimal)}
        return numeric.get(spelling) or clock.strftime(spelling)

    def cell(value):
        if not isinstance(value, float):
            return value or fault
        return f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})

    layout, case = pick("wide", "long", "pairs"), pick(str, str.upper, str.lower)
    if layout == "long":
        header = [case(name) for name in ("Tag", "Timestamp", "Value")]
        rows = [[tag, stamp(t), cell(v)] for tag, values in tags.items() for t, v in zip(times, values, strict=True)]
    elif layout == "wide":
        header = [case("Time"), *tags]
        rows = [[stamp(t), *(cell(values[i]) for values in tags.values())] for i, t in enumerate(times)]
    else:
        tags["PIC3.MODE"] = tags["PIC3.MODE"][:3]
        header = [name for tag in tags for name in (case("Time"), tag)]
        pairs = [[(stamp(t), cell(v)) for t, v in zip(times, values, strict=False)] for values in tags.values()]
        rows = [[text for pair in row for text in pair] for row in zip_longest(*pairs, fillvalue=("", ""))]
    pick(lambda rows: None, list.reverse, rng.shuffle)(rows)
    rows.insert(rng.randrange(len(rows)), [])
    text = io.StringIO()
    dialect = {"delimiter": pick(",", ";", "\t", "|"), "lineterminator": pick("\n", "\r\n", "\r")}
    above = pick([], [["Trend für Anlage 2"], []], [["Exported:", "2024-05-17 08:00"], ["Tags:", "3"]])
    csv.writer(text, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), **dialect).writerows(
        [*above, header, *rows, *pick([], [["End of export"]])]
    )
    content = pick(bytes, gzip.compress)(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))

    with mock.patch("data.readers.layout.relation.DIRECT_BYTES", pick(0, 1 << 20)):
        samples = read(content, timezone=zone, date_order=SPELLINGS[spelling])
    assert samples == {
        tag: [(t.timestamp(), v) for t, v in zip(times, values, strict=False)] for tag, values in tags.items()
    }


FILES = [content.encode() for content in (*SAME.values(), *SPOILED.values())]
FILES += [made if isinstance(made := make(), bytes) else made.encode() for make in CONTAINERS.values()] * 3


@CHECKS
@given(rng=st.randoms(use_true_random=True))
def test_damaged_files_draw_a_message_and_never_a_traceback(read, rng):
    content = bytearray(rng.choice(FILES))
    for _ in range(rng.choice([0, 1, 3, 20])):
        at = rng.randrange(len(content))
        content[at : at + rng.choice([0, 1, 30])] = rng.choice(
            [rng.randbytes(3), b'"', b"\n", b",", b"9" * 25, b"\0", b"1e999"]
        )
    with suppress(InputError), mock.patch("data.readers.layout.relation.DIRECT_BYTES", rng.choice([0, 1 << 20])):
        samples = read(bytes(content[: rng.choice([len(content), rng.randrange(len(content))])]))
        assert samples


@settings(CHECKS, max_examples=EXAMPLES // 3)
@given(length=st.integers(400, len(WIDE)))
def test_a_file_cut_anywhere_gives_no_wrong_sample(read, length):
    for tag, samples in read(WIDE[:length]).items():
        assert samples == EXPECTED[tag][: len(samples)]
