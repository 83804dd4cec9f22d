"""A workspace that is filled by the real stages, without a flow and without any analysis."""

import os
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from data.config import read_config
from data.looplist.loop import Loop
from data.readers.options import ReadOptions
from data.warehouse import samples
from data.workspace import Workspace
from tasks.ingest.forget import forget
from tasks.ingest.stage import ingest
from tasks.runtime.session import Request, open_session

NOON = datetime(2026, 3, 17, 12, tzinfo=UTC)


class Store:
    def __init__(self, folder, name="work"):
        self.exports, self.workspace = folder / "exports", Workspace(folder / name)
        self.exports.mkdir(exist_ok=True)
        self.age, self.notes, self.failures = 0, "", ""

    def write(self, name, rows, *, tag="A.PV", zone="UTC", written=None):
        """`rows` are (minute after noon, value), in bare local time. Each file is younger than the last."""
        clock = [(NOON + timedelta(minutes=minute)).astimezone(ZoneInfo(zone)) for minute, _ in rows]
        lines = [f"{time:%Y-%m-%d %H:%M:%S},{value}\n" for time, (_, value) in zip(clock, rows, strict=True)]
        path = self.exports / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"time,{tag}\n" + "".join(lines), encoding="utf-8")
        self.age += 1
        os.utime(path, (1e9 + (self.age if written is None else written),) * 2)
        return path

    @contextmanager
    def session(self, request):
        with open_session(request, self.workspace, read_config(self.workspace.config)) as session:
            try:
                yield session
            finally:
                self.notes = " ".join(session.notes)
                self.failures = " ".join(failure.message for failure in session.failures)

    def load(self, *paths, **options):
        named = tuple(map(str, paths or [self.exports]))
        with self.session(Request("run", named, options=ReadOptions(**options))) as session:
            return ingest(session, str)

    def pull(self, *sources, top=""):
        self.workspace.root.mkdir(exist_ok=True)
        self.workspace.config.write_text("\n[[source]]\n".join((top, *sources)))
        with self.session(Request("run")) as session:
            session.listed = (Loop("A", "A.PV", "A.PV"),)
            return ingest(session, str)

    def forget(self, *sources, **more):
        with self.session(Request("forget", tuple(map(str, sources)), **more)) as session:
            forget(session)

    def tags(self):
        """The samples that count, as (minute after noon, value), checked against what is told of them."""
        found = {}
        with self.session(Request("run")) as session:
            for name, tag in samples.stored_tags(session.warehouse).items():
                read = samples.read_values(session.warehouse, tag.number, 0, 4e9)
                assert (tag.info.first, tag.info.last) == (read.time[0], read.time[-1])
                assert tag.info.samples == len(read.time)
                minutes = ((read.time - NOON.timestamp()) / 60).tolist()
                found[name] = list(zip(minutes, read.value.tolist(), strict=True))
        return found

    def held(self):
        return self.tags()["A.PV"]
