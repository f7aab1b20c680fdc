"""The error for a caller's mistake."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the task, node, column or place in a file that is at fault."""


def suggest(word: str, choices: Sequence[str]) -> str:
    """The end of a message about an unknown `word`."""
    if close := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "none is defined"


@contextmanager
def blaming(path: object) -> Iterator[None]:
    """Name the file in an error from code that sees only its contents."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
