"""What `solve` returns."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from offload.errors import InputError
from offload.planning.certificate import Certificate, describe, percent
from offload.plans.plan import Plan
from offload.plans.storage import to_json
from offload.problems.arrays import Floats

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True)
class Miss:
    """A hazard or deadline whose risk the plan exceeds on the solver's own draws."""

    name: str
    risk: float
    rate: float  # the share of those draws in which it went wrong
    deadline_s: float | None  # None for a hazard
    late_s: float | None  # how much later a deadline would have to be

    def __str__(self) -> str:
        late = "" if self.late_s is None else f"; it would hold {self.late_s:,.4g} s later"
        return (
            f"The chance of {describe(self.name, self.deadline_s)} is {self.rate:.1%}, "
            f"above its {percent(self.risk)}{late}."
        )


@dataclass(frozen=True)
class Result:
    """The best plan found. All but the certificate concerns the solver's own draws.

    `status` is "optimal" or "infeasible" only when that is proved. Otherwise it is "feasible"
    if the plan meets every constraint, and "unknown" if it has `misses`.
    """

    plan: Plan
    status: Status
    value: float  # the objective: seconds, or joules for "energy"
    lower_bound: float  # no plan that meets the constraints has a lower value
    misses: tuple[Miss, ...]
    certificate: Certificate
    # The plan's makespan in each draw that the solver never saw.
    makespans_s: Floats = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)

    @property
    def promised_s(self) -> float | None:
        """Met with probability at least 1 − risk; None if there are too few draws to say."""
        return self.certificate.promised_s

    @property
    def shortfall(self) -> str:
        """In words, the constraints that the plan misses; empty if there are none."""
        if not self.misses:
            return ""
        lead = "No plan can keep" if self.status == "infeasible" else "No plan was found that keeps"
        return " ".join([f"{lead} every limit.", *map(str, self.misses)])

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values. Nodes' names become strings, as JSON's keys must."""
        sequences = self.plan.sequences
        distinct = len(set(map(str, sequences))) == len(sequences)
        certificate = asdict(self.certificate)
        if certificate["track_record"] is None:
            del certificate["track_record"]
        return {
            "status": self.status,
            "sequences": {
                str(node) if distinct else repr(node): [_plain(task) for task in tasks]
                for node, tasks in sequences.items()
            },
            "promised_s": self.promised_s,
            "value": self.value,
            "lower_bound": self.lower_bound,
            "misses": [asdict(miss) for miss in self.misses],
            "certificate": {
                **certificate,
                "checks": [asdict(check) for check in self.certificate.checks],
                "holds": self.certificate.holds,
                "text": str(self.certificate),
            },
        }

    def __str__(self) -> str:
        summary = f"Status {self.status}: value {self.value:,.6g}, bound {self.lower_bound:,.6g}."
        return "\n".join(filter(None, [summary, self.shortfall, str(self.certificate)]))


def _plain(task: object) -> Any:
    try:
        return to_json(task)
    except InputError:
        return str(task)
