"""The one error that users' input raises."""

import difflib
from collections.abc import Iterable, Iterator


class InputError(Exception):
    """Input that cannot be used. The message names the place, the cause and the way out."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and each one that led to it."""
    while error:
        yield error
        error = error.__cause__ or error.__context__


def refuse_unknown(keys: Iterable[str], known: Iterable[str]) -> None:
    """Raise for the first key of a table of settings that is not known."""
    names = list(known)
    for key in keys:
        if key not in names:
            near = difflib.get_close_matches(key, names, 1)
            hint = f"Did you mean '{near[0]}'?" if near else f"The settings are: {', '.join(names)}."
            raise InputError(f"'{key}' is not a setting. {hint}")
