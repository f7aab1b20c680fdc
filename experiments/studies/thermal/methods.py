"""The thermal study's cells: one method's forecasts and bands for the test windows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bsmrmr import BSMRMR, Curve, Priors
from bsmrmr.arrays import Bools, Floats
from bsmrmr.prediction.curves import band
from experiments.studies.baselines import PAPER_PRIORS, Sweeps
from experiments.studies.thermal.windows import Windows

PERSISTENCE, RIDGE, OURS = "persistence", "ridge", "BS-MRMR"
_PRIORS = {OURS: None, PAPER_PRIORS: Priors()}
METHODS = (PERSISTENCE, RIDGE, *_PRIORS)
BANDS = {"pointwise": False, "simultaneous": True}
LEVEL = 0.9
_PENALTIES = np.logspace(-2, 4, 25)


@dataclass(frozen=True)
class Job:
    """Gives the `mean` (windows, seconds), and the two ends of each band."""

    windows: Windows
    seed: int
    sweeps: Sweeps
    splines: int | None = None

    def __call__(self, cell: Mapping[str, str]) -> dict[str, Any]:
        if cell["method"] in _PRIORS:
            return self._model(_PRIORS[cell["method"]])
        return self._baseline(_PENALTIES if cell["method"] == RIDGE else [None])

    def _model(self, priors: Priors | None) -> dict[str, Any]:
        X, train, test = self.windows.X, self.windows.training, self.windows.test
        model = BSMRMR(
            curves=Curve("temperature", basis=self.splines),
            priors=priors,
            draws=self.sweeps.kept,
            burn_in=self.sweeps.burn_in,
            chains=1,
            check_convergence=False,
            random_state=self.seed,
        ).fit(X[train], self.windows.Y[train], offset={"temperature": X[train, 0]})
        offset = {"temperature": X[test, 0]}
        bands = {
            name: model.predict_interval(X[test], LEVEL, simultaneous=whole, offset=offset)
            for name, whole in BANDS.items()
        }
        setting = f"{model.curves_['temperature'].size} splines"
        return {"mean": model.predict(X[test], offset=offset), **bands, "setting": setting}

    def _forecast(self, penalty: float | None, train: Bools, new: Bools) -> Floats:
        """The last temperature, plus a ridge regression of the change if there is a penalty."""
        X, Y = self.windows.X, self.windows.Y
        if penalty is None:
            return np.broadcast_to(X[new, :1], Y[new].shape)
        ridge = make_pipeline(StandardScaler(), Ridge(penalty)).fit(X[train], (Y - X[:, :1])[train])
        return np.asarray(X[new, :1] + ridge.predict(X[new]))

    def _baseline(self, penalties: Any) -> dict[str, Any]:
        """The end of the training part picks the penalty, and its errors give the bands."""
        early, late = self.windows.tuning
        errors = [self.windows.Y[late] - self._forecast(each, early, late) for each in penalties]
        best = int(np.argmin(np.mean(np.square(errors), axis=(1, 2))))
        mean = self._forecast(penalties[best], self.windows.training, self.windows.test)
        # With both signs, so that a drift in those minutes does not shift the bands.
        both = np.vstack([errors[best], -errors[best]])
        bands = {name: mean + band(both, LEVEL, whole)[:, None] for name, whole in BANDS.items()}
        setting = f"penalty {penalties[best]:.3g}" if penalties[best] else ""
        return {"mean": mean, **bands, "setting": setting}
