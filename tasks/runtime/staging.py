"""Publishing files so that no reader ever sees half of one."""

from __future__ import annotations

import filecmp
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

LAST = ("results.json", "index.html")  # whoever sees these new also finds all that they point to
RETRIES = (0.05, 0.2, 0.5)  # seconds; on Windows a reader or a virus scanner blocks a replacement for a moment


@dataclass
class Staging:
    folder: Path
    blocked: list[Path] = field(default_factory=list)  # files that another program kept from being replaced


@contextmanager
def staged(scratch: Path, target: Path) -> Iterator[Staging]:
    """A folder to write into. Only when all is written does each file take its place in `target`, in one step."""
    # Not mkdtemp: on Windows it lets only the owner in, and files keep that restriction when they are moved out.
    staging = Staging(scratch / uuid.uuid4().hex)
    staging.folder.mkdir()
    try:
        yield staging
        files = [path.relative_to(staging.folder) for path in staging.folder.rglob("*") if path.is_file()]
        for name in sorted(files, key=lambda name: LAST.index(name.name) if name.name in LAST else -1):
            if not _move(staging.folder / name, target / name):
                staging.blocked.append(target / name)
    finally:
        shutil.rmtree(staging.folder, ignore_errors=True)


def _move(new: Path, place: Path) -> bool:
    place.parent.mkdir(parents=True, exist_ok=True)
    for pause in (0.0, *RETRIES):
        time.sleep(pause)
        try:
            if not (place.is_file() and filecmp.cmp(new, place, shallow=False)):
                new.replace(place)
        except PermissionError:
            continue
        return True
    return False
