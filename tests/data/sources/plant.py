"""Two days of one loop, what a file of them gives, and a pull that stores batches as the warehouse does."""

import socket
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import duckdb

from data.sources.pull import PullFailure, pull
from data.sources.registry import open_source
from tests.data.readers.record import Reader, staged

START = datetime(2025, 6, 24, tzinfo=UTC)
END = START + timedelta(days=2)
JUMP = START + timedelta(hours=30)

# (time, value, good). The set-point's only sample lies before the start; OP has several on one stamp.
HISTORY = {
    "TIC7.PV": [
        (START + timedelta(seconds=864.125 * i), "I/O Timeout" if i == 40 else round(70 + i / 16, 3), i not in (40, 41))
        for i in range(200)
    ],
    "TIC7.OP": [
        (START, 30.5, True),
        *((JUMP, 30.5 + i, True) for i in range(12)),
        (JUMP + timedelta(hours=1), 5.25, True),
    ],
    "TIC7.SP": [(START - timedelta(days=3), 72.5, True)],
    "TIC7.MODE": [(START, "AUTO", True), (START + timedelta(days=1), "MAN", True)],
}
QUICK = {"start": START, "backoff_s": 0.001, "timeout_s": 20}


def from_file(folder):
    lines = [
        f"{tag},{t.isoformat()},{v},{'Good' if good else 'Bad'}" for tag, rows in HISTORY.items() for t, v, good in rows
    ]
    with duckdb.connect() as connection:
        return Reader(connection, folder)("\n".join(["tag,time,value,quality", *lines, ""]))


class Pulled(dict):
    """Samples by tag, with the cursors that they were stored with."""

    cursors: dict


def pulled(settings, tags=HISTORY, stored=None, until=END):
    """The samples, and the failures. With `stored`, it goes on from there."""
    samples = Pulled({tag: list(rows) for tag, rows in (stored or {}).items()})
    samples.cursors = dict(stored.cursors) if stored else {}
    since, failures = {tag: samples.cursors.get(tag) for tag in tags}, []
    with duckdb.connect() as connection:
        for batch in pull(open_source({**QUICK, **settings}), since, connection, until.timestamp()):
            if isinstance(batch, PullFailure):
                failures.append(batch)
                continue
            samples.cursors |= batch.cursors
            for tag, rows in staged(connection).items() if batch.reading else ():
                samples.setdefault(tag, []).extend(row for row in rows if row not in (stored or {}).get(tag, []))
    return samples, failures


@contextmanager
def flaky_line(port, cuts):
    """A relay to a loopback port. Its n-th connection is cut once `cuts[n]` bytes have come back; those are used up."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(0.05)
    stop = threading.Event()

    def relay(source, target, budget):
        with suppress(OSError):
            while budget > 0 and (data := source.recv(min(budget, 65536))):
                target.sendall(data)
                budget -= len(data)
        for end in (source, target):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        source.close()

    def accept():
        while not stop.is_set():
            with suppress(OSError):
                near, _ = listener.accept()
                far = socket.create_connection(("127.0.0.1", port))
                for ends in ((near, far, 1 << 40), (far, near, cuts.pop(0) if cuts else 1 << 40)):
                    threading.Thread(target=relay, args=ends, daemon=True).start()

    thread = threading.Thread(target=accept)
    thread.start()
    try:
        yield listener.getsockname()[1]
    finally:
        stop.set()
        thread.join()
        listener.close()
