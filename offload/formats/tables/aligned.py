"""Tables whose columns are aligned with spaces, as terminals print them."""

import itertools
import re

_RULE = re.compile(r"^ *-{2,}(?: +-+)+ *\r?$", re.MULTILINE)
_SAMPLE_CHARACTERS = 1 << 16


def under_a_rule(text: str) -> list[list[str]] | None:
    """The rows, if a line of dashes under the header marks each column's width."""
    rule = _RULE.search(text, 0, _SAMPLE_CHARACTERS)
    if rule is None or not rule.start():
        return None
    lines, above = text.splitlines(), len(text[: rule.start()].splitlines()) - 1
    starts = [dashes.start() for dashes in re.finditer("-+", rule[0])]
    # Other rows are left empty, so that each keeps its number.
    return [
        _cut(line, starts) if number >= above and not _RULE.match(line) else []
        for number, line in enumerate(lines)
    ]


def between_gaps(text: str) -> list[list[str]] | None:
    """The rows, if each has as many words as the header, or all leave the same places blank."""
    lines = text.splitlines()
    filled = [line for line in lines if line.strip()]
    if len(filled) < 2 or len(header := filled[0].split()) < 2:
        return None
    if all(len(line.split()) == len(header) for line in filled):
        return [line.split() for line in lines]
    places = zip(*(line.ljust(len(filled[0])) for line in filled), strict=False)
    shape = "".join(" " if set(signs) == {" "} else "x" for signs in places)
    starts = [column.start() for column in re.finditer(r"x+(?: x+)*", shape)]
    return [_cut(line, starts) for line in lines] if len(starts) > 1 else None


def _cut(line: str, starts: list[int]) -> list[str]:
    return [line[a:b].strip() for a, b in itertools.pairwise([0, *starts[1:], None])]
