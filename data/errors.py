"""The one error that users' input raises."""

from collections.abc import Iterator


class InputError(Exception):
    """Input that cannot be used. The message names the place, the cause and the way out."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and each one that led to it."""
    while error:
        yield error
        error = error.__cause__ or error.__context__
