"""Pull the loop list's tags from the live sources, each from where it left off."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from data.looplist.loop import Loop
from data.looplist.match import TagIndex
from data.sources.registry import open_source
from data.sources.settings import from_environment
from data.sources.source import Source
from data.warehouse import cursors, loading, overlaps, rivals, sources
from data.warehouse.sources import Delivery
from tasks.ingest.messages import note_clashes, record_failure
from tasks.runtime.cache import digest
from tasks.runtime.console import counted
from tasks.runtime.session import Intake, Session

if TYPE_CHECKING:
    from data.readers.result import Reading


def pull_sources(session: Session, loops: Sequence[Loop], block: Callable[[str], str], intake: Intake) -> None:
    """`block` gives the value of a Prefect Secret block."""

    def secret(reference: str) -> str:
        place, _, name = reference.partition(":")
        return block(name) if place == "block" else from_environment(reference)

    tags = list(dict.fromkeys(tag for loop in loops for tag in loop.tags))
    # A list's column for further tags may hold a site's remarks. Such a tag is later noted as missing, and no more.
    needed = {tag for loop in loops for tag in loop.own_tags}
    opened = []
    for live in session.config.live:
        try:
            opened.append((open_source(live.settings, secret, session.workspace.root), live))
        except Exception as error:
            record_failure(session, str(live.settings.get("name", live.settings["kind"])), error)
            intake.failed += 1
    _name_apart([source for source, _ in opened])
    for source, live in opened:
        failures, samples = len(session.failures), intake.samples
        try:
            _pull(session, source, [tag for tag in tags if live.holds(tag)], needed, intake)
        except Exception as error:
            record_failure(session, source.name, error, source.settings.redact)
        if intake.samples > samples:
            intake.read += 1
        elif len(session.failures) > failures:
            intake.failed += 1
        else:
            intake.unchanged += 1


def _name_apart(opened: Sequence[Source]) -> None:
    """Where a tag left off is kept under its source's name, so two queries on one database need a name each."""
    askings = Counter(name for name, _ in {(source.name, source.terms) for source in opened})
    for source in opened:
        if askings[source.name] > 1:
            source.name += f" #{digest(source.terms)[:6]}"


def _pull(session: Session, source: Source, tags: Sequence[str], needed: Collection[str], intake: Intake) -> None:
    from data.sources.pull import PullFailure, pull  # a run with nothing to read is spared the readers

    warehouse = session.warehouse
    if misplaced := _follow_options(session, source):
        cursors.outdate(warehouse, source.name, source.terms)
    known = cursors.read_cursors(warehouse, source.name)
    index = TagIndex(known)
    since = {tag: known.get(index.find(tag) or tag) for tag in tags}
    if any(cursor and cursor.terms not in (None, source.terms) for cursor in since.values()):
        session.note(f"{source.name}: its query or reading options have changed, so its tags are pulled again.")
    samples, notes = 0, dict[str, None]()
    for batch in pull(source, since, warehouse.connection):
        session.progress.status(f"{source.name}: pulled {counted(samples, 'sample')}")
        if isinstance(batch, PullFailure):
            if any(tag in needed or since[tag] for tag in batch.tags):
                session.fail("source", source.name, batch.message)
            continue
        with warehouse.transaction():
            if batch.reading and batch.reading.local:
                sources.take_back(warehouse, misplaced)
                misplaced = []
            fresh = _store(session, source, batch.reading) if batch.reading else 0
            overlaps.settle(warehouse)
            cursors.store_cursors(warehouse, source.name, batch.cursors)
        samples += fresh
        intake.samples += fresh
        notes |= dict.fromkeys(batch.reading.notes if batch.reading and fresh else ())
    for note in (f"pulled {counted(samples, 'sample')}.", *notes):
        session.progress.note(f"{source.name}: {note}")


def _follow_options(session: Session, source: Source) -> list[int]:
    """Apply the source's mode codes to its earlier pulls. Gives those that were read in another zone."""
    warehouse = session.warehouse
    earlier = sources.pulls_from(warehouse, source.name)
    if recoded := [each for each in earlier if each.delivery.options.modes != source.options.modes]:
        with warehouse.transaction():
            for each in recoded:
                sources.change_options(
                    warehouse, each.holder, replace(each.delivery.options, modes=source.options.modes)
                )
            overlaps.settle(warehouse)
    misplaced = [each.holder for each in earlier if not each.delivery.options.same_clock(source.options)]
    return misplaced if source.USERS_TABLE else []


def _store(session: Session, source: Source, reading: Reading) -> int:
    """Gives how many of the samples are new."""
    warehouse = session.warehouse
    repeats = loading.find_repeats(warehouse, source.name, reading.tags)
    if repeats < reading.samples:
        number = sources.add_source(warehouse, session.run, Delivery(source.name, source.options), reading, repeats)
        loading.store_staged(warehouse, number, reading, only_new=True)
        note_clashes(session, source.name, rivals.compare(warehouse, number))
    return reading.samples - repeats
