"""`loopsift loops`: a loop list from the tags' names in some exports."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from data.errors import InputError
from data.extracts import find_extracts
from data.looplist.loop import Loop
from data.looplist.minutes import Minutes
from data.looplist.propose import propose_loops
from data.readers.options import ReadOptions
from data.readers.read import read_file
from data.readers.result import TagInfo
from data.warehouse.connection import connect
from tasks.runtime.console import Progress, counted


@dataclass(frozen=True)
class ProposedList:
    loops: tuple[Loop, ...]
    failures: tuple[str, ...]


def propose_from(patterns: Sequence[str], options: ReadOptions, output: Path | None = None) -> ProposedList:
    """The list at `output` may lie among the exports, and is passed over."""
    progress, failures, paths = Progress(), [], []
    for pattern in patterns:
        try:
            paths += find_extracts(
                pattern, required=True, skip=lambda path: output is not None and path == output.resolve()
            )
        except InputError as error:
            failures.append(str(error))
    tags: dict[str, TagInfo] = {}
    minutes = Minutes()
    with tempfile.TemporaryDirectory() as scratch, closing(connect(None, Path(scratch))) as connection:
        for done, path in enumerate(paths):
            progress.count("Reading files", done, len(paths))
            try:
                tags = {tag.name: tag for tag in read_file(path, options, connection).tags} | tags
                minutes.add_staged(connection)
            except InputError as error:
                failures.append(str(error))
    progress.clear()
    if not tags:
        raise InputError("\n".join(failures) or "The files hold no samples.")
    proposal = propose_loops([tags[name] for name in sorted(tags)])
    for note in proposal.notes:
        progress.note(note)
    if proposal.unplaced:
        progress.note(f"{counted(len(proposal.unplaced), 'tag')} not placed in a loop: {', '.join(proposal.unplaced)}")
    return ProposedList(tuple(minutes.with_cascades(proposal.loops)), tuple(failures))
