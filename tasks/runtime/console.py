"""Progress and notes on standard error, and a quick start."""

from __future__ import annotations

import gc
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

NOTES_SHOWN = 5
REDRAW_S = 0.1  # on a terminal, where the line is drawn over
REPEAT_S = 15.0  # in a log, where each one stays


class Progress:
    def __init__(self) -> None:
        self.listener: Callable[[str], object] | None = None  # also hears every note, as Prefect's log does
        self._terminal = sys.stderr.isatty()
        self._drawn = 0
        self._last = time.monotonic()

    def note(self, message: str) -> None:
        self.clear()
        print(printable(message), file=sys.stderr, flush=True)
        self._last = time.monotonic()
        if self.listener:
            self.listener(message)

    def notes(self, messages: Sequence[str], where: str) -> None:
        """The first few, and `where` to find them all."""
        for message in messages[:NOTES_SHOWN]:
            self.note(message)
        if len(messages) > NOTES_SHOWN:
            self.note(f"... and {len(messages) - NOTES_SHOWN:,} more such notes, {where}.")

    def count(self, label: str, done: int, total: int) -> None:
        self.status(f"{label}: {done:,} of {total:,} ({done / max(total, 1):.0%})")

    def status(self, line: str) -> None:
        """Shown only if the last line has stood long enough."""
        if time.monotonic() - self._last < (REDRAW_S if self._terminal else REPEAT_S):
            return
        if not self._terminal:
            self.note(line)
            return
        line = printable(line)[: shutil.get_terminal_size().columns - 1]
        print("\r" + line.ljust(self._drawn), end="", file=sys.stderr, flush=True)
        self._drawn, self._last = len(line), time.monotonic()

    def clear(self) -> None:
        if self._drawn:
            print("\r" + " " * self._drawn + "\r", end="", file=sys.stderr, flush=True)
            self._drawn = 0


def printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else " " for c in text)


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "loop"), counted(2000, "loop")
    ('1 loop', '2,000 loops')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def without_collections() -> Iterator[Callable[[], None]]:
    """Large imports set off garbage collections that free nothing. Call what this gives to end the pause early."""

    def resume() -> None:
        if not gc.isenabled():
            gc.freeze()
            gc.enable()

    gc.disable()
    try:
        yield resume
    finally:
        resume()


def markdown_list(lines: Iterable[str]) -> str:
    """Names come from users' files: escaped, they cannot become links, images or HTML."""
    return "\n".join("- " + re.sub(r"([\\`*_\[\]<>|~&#!])", r"\\\1", " ".join(line.split())) for line in lines)
