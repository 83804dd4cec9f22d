"""Each loop's neighbours, and the round in which its settings are changed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from ident.estimate import Note
from ident.loop import LoopFacts
from ident.plant.cascades import cascades_in
from ident.plant.coupling import couplings, on_one_clock
from ident.signals.operation import RECENT, Operation
from ident.text import listing
from ident.tuning.results import Neighbours

SLOWER = 3.0  # a master's crossover frequency is below its slaves' by this factor; the textbooks ask for 3 to 5


def neighbours_in(
    slaves: Mapping[str, Sequence[str]], areas: Iterable[Mapping[str, Operation]]
) -> dict[str, Neighbours]:
    """`slaves` has every loop, with those that the list gives it. The data is searched within each area."""
    below = {name: list(each) for name, each in slaves.items()}
    pairs: set[tuple[str, str]] = set()
    for histories in areas:
        latest = max((each.end for each in histories.values()), default=0.0)
        current = {name: each for name, each in histories.items() if each.end > latest - RECENT}
        if len(current) > 1:
            for master, found in cascades_in(on_one_clock(current, "op"), on_one_clock(current, "sp")).items():
                below[master] += [name for name in found if name not in below[master]]
            pairs |= couplings(current)
    above: dict[str, list[str]] = {}
    for master, names in below.items():
        for name in names:
            above.setdefault(name, []).append(master)
    apart = sorted((a, b) for a, b in pairs if a not in below[b] and b not in below[a])
    return {
        name: Neighbours(
            masters=tuple(above.get(name, ())),
            slaves=tuple(below[name]),
            disturbs=tuple(effect for cause, effect in apart if cause == name),
            disturbed_by=tuple(cause for cause, effect in apart if effect == name),
        )
        for name in below
    }


def neighbour_notes(neighbours: Neighbours, facts: LoopFacts) -> Iterator[Note]:
    """On what the data shows and the loop list does not."""
    if unlisted := [name for name in neighbours.slaves if name not in facts.slaves]:
        message = f"OP moves as the set-point of {listing(unlisted)} does. If this is a cascade, list it under slaves."
        yield Note("cascade_seen", message)
    if neighbours.disturbs:
        yield Note("disturbs", f"Moves of OP are followed by upsets in {listing(neighbours.disturbs)}.")
    if neighbours.disturbed_by:
        yield Note("disturbed_by", f"Upsets follow the moves of OP in {listing(neighbours.disturbed_by)}.")


def inner_first(neighbours: Mapping[str, Neighbours]) -> list[list[str]]:
    """The loops in groups, each after those of its slaves. Loops that are listed in a ring come last, together."""
    groups, waiting = [], dict(neighbours)
    while waiting:
        ready = [name for name, each in waiting.items() if waiting.keys().isdisjoint(each.slaves)] or list(waiting)
        groups.append(ready)
        for name in ready:
            del waiting[name]
    return groups


def behind_slaves(neighbours: Neighbours, crossovers: Mapping[str, float]) -> Neighbours:
    """`crossovers` are in rad/s, of the loops whose speed is known."""
    slowest = min((crossovers[name] for name in neighbours.slaves if name in crossovers), default=None)
    return replace(neighbours, fastest=slowest and float(f"{slowest / SLOWER:.2g}"))


def rounds(neighbours: Mapping[str, Neighbours], changed: Mapping[str, float]) -> dict[str, int]:
    """The round of each loop, from 1. `changed` gives the crossover frequency of those whose settings should change.

    A master comes after its slaves, and two loops of which one disturbs the other never share a round: the faster
    goes first. A loop that is left alone has the round in which it could be changed.
    """
    order: dict[str, int] = {}
    done_by: dict[str, int] = {}  # the last round in which the loop or one below it is changed
    for group in inner_first(neighbours):
        for name in sorted(group, key=lambda name: (-changed.get(name, 0.0), name)):
            each = neighbours[name]
            below = max((done_by.get(slave, 0) for slave in each.slaves), default=0)
            taken = {order.get(other) for other in (*each.disturbs, *each.disturbed_by) if other in changed}
            order[name] = next(n for n in range(below + 1, below + len(taken) + 2) if n not in taken)
            done_by[name] = order[name] if name in changed else below
    return order
