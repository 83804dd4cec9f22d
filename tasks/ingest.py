"""Bring in what is new: files first, each whole or not at all, then live sources, each tag from where it left off."""

from __future__ import annotations

import hashlib
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from data.config import Config, FileSource
from data.errors import InputError, causes
from data.extracts import find_extracts
from data.looplist.match import TagIndex
from data.readers.options import ReadOptions
from data.readers.result import Reading
from data.sources.registry import open_source
from data.sources.settings import from_environment
from data.sources.source import Source
from data.warehouse import loading, sources
from data.warehouse.connection import is_disk_full
from data.warehouse.runs import Failure
from data.warehouse.sources import Delivery
from data.workspace import Workspace
from tasks.runtime.console import counted
from tasks.runtime.errors import log, unexpected
from tasks.runtime.session import Intake, Request, Session

FILES_DESCRIBED = 10  # in a larger delivery, only notes and failures are printed; the data page has the rest


@dataclass(frozen=True)
class Extracts:
    """The files that a run's sources name, oldest first, so that a later export of the same times holds."""

    files: tuple[Delivery, ...] = ()
    failures: tuple[Failure, ...] = ()


def list_extracts(request: Request, workspace: Workspace, config: Config, earlier_list: str | None = None) -> Extracts:
    """Loop lists and our own reports may lie among the extracts, and are passed over."""
    defaults = ReadOptions(timezone=config.timezone)
    named = [FileSource(pattern, defaults) for pattern in request.sources] or config.files
    lists = {Path(path).resolve() for path in (request.loops, config.loops, earlier_list) if path}
    files, failures = {}, []
    for source in named:
        try:
            paths = find_extracts(
                source.pattern,
                required=bool(request.sources),
                skip=lambda path: path in lists or workspace.is_own(path),
            )
        except InputError as error:
            failures.append(Failure("source", source.pattern, str(error)))
            continue
        for path in paths:
            try:
                files[path] = Delivery(str(path), _merged(source.options, request.options), *_stamp(path))
            except OSError as error:
                failures.append(Failure("source", str(path), _unreadable(str(path), error)))
    return Extracts(tuple(sorted(files.values(), key=lambda file: (file.modified_ns, file.name))), tuple(failures))


def changed_files(files: Iterable[Delivery], loaded: dict[str, Delivery]) -> list[Delivery]:
    """A file keeps the options that it was last read with, unless they are given again."""
    changed = []
    for file in files:
        before = loaded.get(file.name)
        file = replace(file, options=_merged(before.options, file.options)) if before else file
        if before is None or replace(before, sha256=None) != file:
            changed.append(file)
    return changed


def ingest_files(session: Session, extracts: Extracts) -> Intake:
    session.failures += extracts.failures
    loaded = sources.loaded_files(session.warehouse)
    changed = changed_files(extracts.files, loaded)
    intake = Intake(unchanged=len(extracts.files) - len(changed), failed=len(extracts.failures))
    said: set[str] = set()
    for done, file in enumerate(changed):
        session.progress.count("Reading files", done, len(changed))
        try:
            reading = _load(session, file, loaded)
        except Exception as error:
            record_failure(session, file.name, error)
            intake.failed += 1
            continue
        if reading is None:
            intake.unchanged += 1
            continue
        intake.read += 1
        intake.samples += reading.samples
        if len(changed) <= FILES_DESCRIBED:
            session.progress.note(reading.summary())
        for note in reading.notes:
            if note not in said:
                said.add(note)
                session.progress.note(f"{Path(file.name).name}: {note}")
    return intake


def record_failure(session: Session, name: str, error: Exception, redact: Callable[[str], str] = str) -> None:
    """One bad source never stops the others, but a full disk does. `redact` takes secrets out of a text."""
    if full := next(filter(is_disk_full, causes(error)), None):
        raise session.workspace.cannot_write(full) from error
    log.debug(redact("".join(traceback.format_exception(error))))
    if isinstance(error, InputError):
        message = str(error)
    elif isinstance(error, OSError):
        message = _unreadable(name, error)
    else:
        message = f"{name}: not loaded, because of {unexpected(error)}."
    session.fail("source", name, redact(message))


def _unreadable(name: str, error: OSError) -> str:
    return f"{name}: cannot be read ({error.strerror}). It is tried again on the next run."


def _load(session: Session, file: Delivery, loaded: dict[str, Delivery]) -> Reading | None:
    """None if the same bytes are already stored, or the file is new and a copy of one that is."""
    from data.readers.read import read_file

    warehouse, path = session.warehouse, Path(file.name)
    size, modified_ns = stamp = _stamp(path)  # now, since the file may have grown since it was listed
    with path.open("rb") as stream:
        file = Delivery(file.name, file.options, size, modified_ns, hashlib.file_digest(stream, "sha256").hexdigest())
    before = loaded.get(file.name)
    rivals = [before] if before else loaded.values()
    known = any((other.sha256, other.options) == (file.sha256, file.options) for other in rivals)
    reading = None if known else read_file(path, file.options, warehouse.connection)
    if _stamp(path) != stamp:
        raise InputError(f"{path}: is still being written, so none of it was loaded. The next run takes it.")
    with warehouse.transaction():
        source = sources.add_source(warehouse, session.run, file, reading)
        if reading:
            if before and before.sha256 == file.sha256:
                loading.withdraw_last_reading(warehouse, source)
            loading.store_staged(warehouse, source, reading)
    loaded[file.name] = file
    return reading


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _merged(defaults: ReadOptions, given: ReadOptions) -> ReadOptions:
    if given == defaults:
        return given
    return replace(defaults, **{name: value for name, value in asdict(given).items() if value is not None})


def check_request(request: Request, workspace: Workspace, config: Config, *, scheduled: bool = False) -> None:
    """Refuse at once what cannot lead anywhere, before a workspace is made for it."""
    if request.command == "reprocess":
        workspace.require_warehouse()
        return
    if (loops := request.loops or config.loops) and not Path(loops).is_file():
        raise InputError(f"{loops}: no such loop list. Check the path; `loopsift loops` proposes a list.")
    if not (request.sources or config.files or config.live) and (scheduled or not workspace.warehouse.is_file()):
        raise InputError(f"No source. Name a file, a folder or a glob, or list a [[source]] in {workspace.config}.")
    if request.sources and not scheduled and not (extracts := list_extracts(request, workspace, config)).files:
        raise InputError("\n".join(failure.message for failure in extracts.failures))


def brings_news(session: Session) -> bool:
    """Whether the run is likely to have something to analyse."""
    request, config = session.request, session.config
    if request.command == "reprocess" or (config.live and not request.sources):
        return True
    files = _extracts(session).files
    return bool(changed_files(files, sources.loaded_files(session.warehouse)))


def ingest(session: Session, block: Callable[[str], str]) -> Intake:
    """`block` gives the value of a Prefect Secret block."""
    request, config = session.request, session.config
    live = () if request.sources else config.live
    if live and session.listed is None:
        raise InputError(f"{session.workspace.config}: a live source needs a loop list for its tags. Set loops = PATH.")
    intake = ingest_files(session, _extracts(session))
    if live and session.listed is not None:
        pull_sources(session, list(dict.fromkeys(tag for loop in session.listed for tag in loop.tags)), block, intake)
    if intake.failed and not (intake.read or intake.unchanged):
        raise InputError("\n".join(failure.message for failure in session.failures if failure.kind == "source"))
    return intake


def _extracts(session: Session) -> Extracts:
    return list_extracts(session.request, session.workspace, session.config, session.earlier_loop_list)


def pull_sources(session: Session, tags: Sequence[str], block: Callable[[str], str], intake: Intake) -> None:
    """`tags` are those of the loop list, and `block` gives the value of a Prefect Secret block."""

    def secret(reference: str) -> str:
        place, _, name = reference.partition(":")
        return block(name) if place == "block" else from_environment(reference)

    for live in session.config.live:
        failures, source = len(session.failures), None
        try:
            source = open_source(live.settings, secret, session.workspace.root)
            delivered = _pull(session, source, [tag for tag in tags if live.holds(tag)], intake)
        except Exception as error:
            name = str(live.settings.get("name", live.settings["kind"]))
            record_failure(session, name, error, source.settings.redact if source else str)
            delivered = False
        if delivered:
            intake.read += 1
        elif len(session.failures) > failures:
            intake.failed += 1
        else:
            intake.unchanged += 1


def _pull(session: Session, source: Source, tags: Sequence[str], intake: Intake) -> bool:
    from data.sources.pull import PullFailure, pull  # a run with nothing to read is spared the readers

    warehouse = session.warehouse
    reached = sources.cursors(warehouse, source.name)
    stored, own = TagIndex(reached), {tag for loop in session.listed or () for tag in loop.own_tags}
    samples, notes = 0, dict[str, None]()
    for batch in pull(source, {tag: reached.get(stored.find(tag) or tag) for tag in tags}, warehouse.connection):
        session.progress.status(f"{source.name}: pulled {counted(samples, 'sample')}")
        if isinstance(batch, PullFailure):
            # A list's column for further tags may hold a site's remarks. Such a tag is noted as missing later.
            if any(tag in own or stored.find(tag) for tag in batch.tags):
                session.fail("source", source.name, batch.message)
        elif batch.tags:
            with warehouse.transaction():
                number = sources.add_source(warehouse, session.run, Delivery(source.name, source.options), batch)
                loading.store_staged(warehouse, number, batch)
                sources.advance_cursors(warehouse, source.name, batch.tags)
            samples += batch.samples
            intake.samples += batch.samples
            notes |= dict.fromkeys(batch.notes)
    for note in (f"pulled {counted(samples, 'sample')}.", *notes):
        session.progress.note(f"{source.name}: {note}")
    return samples > 0
