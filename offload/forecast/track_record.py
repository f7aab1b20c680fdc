"""Each promise with its outcome, and the factor by which they correct the next promise.

A score is log(makespan ÷ the forecast's own promise), so a right forecast has scores whose 1 − risk
quantile is 0. The correction has two terms, as in Angelopoulos, Candès and Tibshirani (2023),
"Conformal PID control for time series prediction":

- the value nearest to 0 in a confidence interval for that quantile of the latest scores. It mends
  a forecast that is plainly off, within a few batches;
- a multiple of the misses beyond their due number. While scores are bounded this keeps the
  long-run share of misses at the risk, on any sequence.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from offload.errors import InputError
from offload.forecast import settings
from offload.forecast.arrays import Flags, Floats
from offload.planning.certificate import Evidence
from offload.planning.result import Result
from offload.problems.arrays import check_amount, check_probability

COLUMNS = ("promised_s", "makespan_s", "risk", "forecast_s", "replayed")
# The forecast's quantiles at these normal scores are kept, so that an outcome serves any risk.
_SCORES = np.linspace(-1, 3, 9)
_SHOWN = 100


@dataclass(frozen=True)
class TrackRecord:
    entries: Floats = field(default_factory=lambda: np.zeros((0, len(COLUMNS))))
    # Of each forecast's log makespan; NaN for a promise that was given as a number.
    quantiles: Floats = field(default_factory=lambda: np.zeros((0, len(_SCORES))))

    def frame(self) -> pd.DataFrame:
        table = pd.DataFrame(self.entries, columns=list(COLUMNS)).astype({"replayed": bool})
        return table.assign(kept=table["makespan_s"] <= table["promised_s"])

    def added(
        self,
        promise: Result | float,
        makespan_s: float,
        risk: float,
        *,
        replayed: bool = False,
        factor: float | None = None,
    ) -> TrackRecord:
        """`risk` and `factor` are those of a promise given as a number of seconds."""
        quantiles = np.full(len(_SCORES), np.nan)
        if isinstance(promise, Result):
            if promise.promised_s is None:
                raise InputError("this result makes no promise, so there is no outcome to record")
            promised_s, risk = (
                _positive("the promise", promise.promised_s),
                promise.certificate.risk,
            )
            evidence = promise.certificate.track_record
            factor = evidence.factor if evidence else 1.0
            if len(promise.makespans_s) and promise.makespans_s.min() > 0:
                quantiles = np.quantile(np.log(promise.makespans_s), special.ndtr(_SCORES))
        else:
            promised_s, risk = _positive("the promise", promise), check_probability("risk", risk)
            factor = self.evidence(risk).factor if factor is None else _positive("factor", factor)
        entry = (
            promised_s,
            _positive("makespan_s", makespan_s),
            risk,
            promised_s / factor,
            replayed,
        )
        return TrackRecord(np.vstack([self.entries, entry]), np.vstack([self.quantiles, quantiles]))

    def without_replay(self) -> TrackRecord:
        real = self.entries[:, COLUMNS.index("replayed")] == 0
        return TrackRecord(self.entries[real], self.quantiles[real])

    def excused(self, count: int) -> TrackRecord:
        """The last `count` outcomes still show, but lose their forecast and correct nothing."""
        entries = self.entries.copy()
        entries[len(entries) - count :, COLUMNS.index("forecast_s")] = np.nan
        return TrackRecord(entries, self.quantiles)

    def evidence(self, risk: float) -> Evidence:
        promised_s, makespan_s, _, _, replayed = self.entries[-_SHOWN:].T
        counts = (int(np.sum(makespan_s <= promised_s)), len(replayed), int(replayed.sum()))
        return Evidence(*counts, float(np.exp(self._correction(risk))))

    def _correction(self, risk: float) -> float:
        scores, target = np.sort(self._scores(risk)), -special.ndtri(risk)
        if not (count := len(scores)):
            return 0.0
        # The scores' quantile function over normal scores, straight on beyond the data.
        places = special.ndtri((np.arange(count) + 1) / (count + 1))
        sd = np.sqrt(np.var(scores) + (settings.NOISE_SD / count) ** 2)
        margin = settings.RECORD_EVIDENCE * np.sqrt(risk * (1 - risk) / count) / _density(target)
        ends = target + np.array([-margin, margin])
        low, high = np.interp(ends, places, scores) + sd * (ends - ends.clip(places[0], places[-1]))

        promised_s, makespan_s, risks = self.entries[self._counted].T[:3]
        excess = ((makespan_s > promised_s) - risks) / _density(special.ndtri(risks))
        spread = np.ptp(np.interp([-1, 1], places, scores)) / 2 + settings.LEAST_NOISE_SD
        return float(np.clip(0, low, high) + settings.RECORD_GAIN * spread * excess.sum())

    @property
    def _counted(self) -> Flags:
        return np.asarray(~np.isnan(self.entries[:, COLUMNS.index("forecast_s")]))

    def _scores(self, risk: float) -> Floats:
        """The latest scores, as they would have been at `risk`."""
        usable = (self.entries[:, 2] == risk) | ~np.isnan(self.quantiles[:, 0])
        rows = np.flatnonzero(usable & self._counted)[-settings.RECORD_WINDOW :]
        _, makespan_s, own_risk, forecast_s, _ = self.entries[rows].T
        scores = np.log(makespan_s / forecast_s)
        for place in np.flatnonzero(own_risk != risk):
            places = -special.ndtri([risk, own_risk[place]])
            wanted, own = np.interp(places, _SCORES, self.quantiles[rows[place]])
            scores[place] -= wanted - own
        return np.asarray(scores)


def _density(score: Floats) -> Floats:
    return np.asarray(np.exp(-np.square(score) / 2) / np.sqrt(2 * np.pi))


def _positive(name: str, seconds: float) -> float:
    if not (checked := check_amount(name, seconds)) > 0:
        raise InputError(f"{name} must be above 0 seconds, not {seconds!r}")
    return checked
