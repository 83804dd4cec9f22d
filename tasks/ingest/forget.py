"""Take sources, or stretches of tags, out of the analysis, or put them back."""

from __future__ import annotations

from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path, PurePath

from data.errors import InputError
from data.looplist.match import TagIndex
from data.period import dated_period
from data.warehouse import forgetting, runs, sources
from tasks.runtime.console import counted
from tasks.runtime.session import Session


def forget(session: Session) -> None:
    request, warehouse = session.request, session.warehouse
    if not request.sources and not request.tags:
        raise InputError("Name what to forget: a file, a folder or a live source, or --tag with --from and --to.")
    period = dated_period(request.since, request.until, session.timezone)
    stored, numbers = sources.holders_by_name(warehouse), forgetting.tag_numbers(warehouse)
    holders = sorted({holder for given in request.sources for name in _names(given, stored) for holder in stored[name]})
    tags = [numbers[_tag(given, TagIndex(numbers))] for given in request.tags]
    before = runs.holdings(warehouse).samples
    with warehouse.transaction():
        if not forgetting.forget(warehouse, holders, tags, period, undo=request.undo) and request.undo:
            raise InputError("Nothing of that is forgotten. The table `forgotten` in the report lists what is.")
        if not (after := runs.holdings(warehouse).samples):
            raise InputError("That would leave no sample at all. Load the right export first, or use a new workspace.")
    way_back = "" if request.undo else " Nothing is deleted, and the same command with --undo takes this back."
    session.progress.note(f"{counted(after, 'sample')} now count, of {before:,} before.{way_back}")


def _names(given: str, stored: Mapping[str, object]) -> list[str]:
    """The stored names that a path, a folder, a glob or a live source's name stands for. The files may have gone."""
    if given in stored:
        return [given]
    path = Path(given).expanduser().resolve()
    found = [name for name in stored if PurePath(name).is_relative_to(path)]
    found = found or [name for name in stored if fnmatchcase(name, str(path))]
    if found:
        return found
    alike = [name for name in stored if PurePath(name).name == path.name]
    if len(alike) == 1 and given == path.name:
        return alike
    near = alike[:3] or TagIndex(stored).nearest(str(path))
    hint = f"The nearest are {', '.join(near)}." if near else "The table `sources` in the report lists them."
    raise InputError(f"{given}: no source of that name is stored. {hint}")


def _tag(given: str, index: TagIndex) -> str:
    if found := index.find(given):
        return found
    near = index.nearest(given)
    hint = f"The nearest are {', '.join(near)}." if near else "The table `tags` in the report lists them."
    raise InputError(f"--tag {given}: no such tag is stored. {hint}")
