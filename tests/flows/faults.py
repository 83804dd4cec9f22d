"""Scans that go wrong. A loop is marked for it by its priority, which is all that a scan learns of the loop list."""

import os
import time
from pathlib import Path

from tasks.analysis.day import scan_window

MARK = 7


def raises(part, facts):
    if facts.priority == MARK:
        raise ZeroDivisionError("planted")
    return scan_window(part, facts)


def hangs(part, facts):
    while facts.priority == MARK:
        time.sleep(1)
    return scan_window(part, facts)


def dies_once(part, facts):
    """The first process to meet the marked loop dies on the spot, and leaves its id in the file DEATH_NOTE names."""
    if facts.priority == MARK:
        try:
            with Path(os.environ["DEATH_NOTE"]).open("x") as note:
                note.write(str(os.getpid()))
        except FileExistsError:
            pass
        else:
            os._exit(9)
    return scan_window(part, facts)


def stalls(part, facts):
    Path(os.environ["DEATH_NOTE"]).touch()
    time.sleep(300)
