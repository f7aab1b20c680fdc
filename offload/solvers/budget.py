"""How long a solver may work: by the clock, by a count of moves, or until either runs out."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from offload.errors import InputError
from offload.problems.arrays import check_amount, check_count

_DEFAULT_TIME_LIMIT_S = 1.0
_DEFAULT_THREADS = 4
_MOST_LOADING_S = 0.3


@dataclass(frozen=True)
class Budget:
    ends_at: float  # on the clock of `time.perf_counter`; inf if only the effort counts
    effort: int | None
    threads: int
    seed: int
    tolerance: float | None = None  # a search has converged once it gains less than this share

    @classmethod
    def start(
        cls,
        time_limit: float | None,
        effort: int | None,
        threads: int | None,
        seed: int,
        tolerance: float | None = None,
    ) -> "Budget":
        if time_limit is None:
            seconds = _DEFAULT_TIME_LIMIT_S if effort is None else math.inf
        elif time_limit == math.inf:
            raise InputError("time_limit must be finite; give effort= to stop without a clock")
        else:
            seconds = check_amount("time_limit", time_limit)
        if threads is None:
            threads = min(_cores(), _DEFAULT_THREADS)
        return cls(
            time.perf_counter() + seconds,
            None if effort is None else check_count("effort", effort, 0),
            check_count("threads", threads, 1),
            check_count("seed", seed, 0),
            None if tolerance is None else check_amount("tolerance", tolerance),
        )

    def left_s(self) -> float:
        return max(0.0, self.ends_at - time.perf_counter())

    def share(self, fraction: float) -> "Budget":
        """A budget with `fraction` of the time that is left, and of the effort."""
        effort = None if self.effort is None else int(self.effort * fraction)
        return replace(self, ends_at=time.perf_counter() + fraction * self.left_s(), effort=effort)

    def rest(self, fraction: float) -> "Budget":
        """A budget with all the time that is left, and `fraction` of the effort."""
        return replace(self.share(fraction), ends_at=self.ends_at)

    def after(self, preparation: Callable[[], object]) -> "Budget":
        """Run `preparation`, which compiles or imports. Only a short one is charged for."""
        began, charged = time.perf_counter(), min(self.left_s() / 2, _MOST_LOADING_S)
        preparation()
        return self.shifted(max(0.0, time.perf_counter() - began - charged))

    def shifted(self, seconds: float) -> "Budget":
        return replace(self, ends_at=self.ends_at + seconds)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
