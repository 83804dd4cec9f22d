"""A short record to write in many layouts, and a reader that returns what was staged."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from data.readers.options import ReadOptions
from data.readers.read import read_file

START = datetime(2025, 6, 24, 14, 59, 20)
TIMES = [START + timedelta(seconds=5 * i) for i in range(24)]
PV = [round(71.25 + 0.137 * i - (i % 3) * 0.05, 3) for i in range(24)]
OP = [30.5] * 8 + [36.5] * 16
ROWS = list(zip(TIMES, PV, OP, strict=True))
BAD = 5  # the row that tests spoil


def seconds(moment):
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def series(values, times=TIMES, bad=None):
    pairs = enumerate(zip(times, values, strict=True))
    return [(t if isinstance(t, int | float) else seconds(t), None if i == bad else v) for i, (t, v) in pairs]


def table(header, row, rows=ROWS):
    """`row` is a format of t, pv, op and the row's index i, or a function of them."""
    spell = row if callable(row) else row.format
    return (
        "\n".join(
            [*([header] if header else []), *(spell(t=t, pv=pv, op=op, i=i) for i, (t, pv, op) in enumerate(rows))]
        )
        + "\n"
    )


def long_table(header, row, good="", bad=""):
    """`row` is a format of tag, t, v and the quality q. One PV is bad if `bad` is given."""
    lines = [
        row.format(
            tag=tag, t=t, v=v, q=bad if bad and (tag, i) == ("TIC7.PV", BAD) else good, ms=int(seconds(t) * 1000)
        )
        for tag, values in (("TIC7.PV", PV), ("TIC7.OP", OP))
        for i, (t, v) in enumerate(zip(TIMES, values, strict=True))
    ]
    return "\n".join([*([header] if header else []), *lines]) + "\n"


WIDE = table("Time,TIC7.PV,TIC7.OP", "{t},{pv},{op}")
EXPECTED = {"TIC7.PV": series(PV), "TIC7.OP": series(OP)}
WITH_BAD = {"TIC7.PV": series(PV, bad=BAD), "TIC7.OP": series(OP)}


def staged(connection):
    """Each tag's (time, value or word), with None for a bad sample."""
    samples = {}
    query = "SELECT tag, epoch_us(time) / 1e6, value, text, good FROM staged ORDER BY tag, time, seq"
    for tag, time, value, text, good in connection.execute(query).fetchall():
        samples.setdefault(tag, []).append((time, (text if value is None else value) if good else None))
    return samples


@dataclass
class Reader:
    connection: object
    folder: object
    reading: object = None

    def __call__(self, content, name="export.csv", **options):
        path = self.folder / name
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        self.reading = read_file(path, ReadOptions(**options), self.connection)
        samples = staged(self.connection)
        assert self.reading.samples == sum(map(len, samples.values()))
        assert self.reading.bad_samples == sum(v is None for tag in samples.values() for _, v in tag)
        return samples

    @property
    def notes(self):
        return " ".join(self.reading.notes)

    @property
    def set_aside(self):
        return {tally.reason: tally.count for tally in self.reading.set_aside}
