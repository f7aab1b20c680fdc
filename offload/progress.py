"""From a fit's reports of (done, total) to the steps of a progress bar."""

from collections.abc import Callable

PERCENT = 100


def in_percent(advance: Callable[[int], None]) -> Callable[[int, int], None]:
    """A callback for a fit, which moves a bar whose total is `PERCENT`."""
    shown = 0

    def report(done: int, total: int) -> None:
        nonlocal shown
        advance(PERCENT * done // total - shown)
        shown = PERCENT * done // total

    return report
