"""Bayesian sparse regression for mixed multi-responses."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bsmrmr.errors import (
        ConvergenceWarning,
        InferredFamiliesWarning,
        InputError,
        UnseenLevelWarning,
    )
    from bsmrmr.estimator import BSMRMR
    from bsmrmr.inputs.curves import Curve
    from bsmrmr.posterior import Posterior
    from bsmrmr.priors import Priors

__all__ = [
    "BSMRMR",
    "ConvergenceWarning",
    "Curve",
    "InferredFamiliesWarning",
    "InputError",
    "Posterior",
    "Priors",
    "UnseenLevelWarning",
]

_HOMES = {
    "BSMRMR": "estimator",
    "Curve": "inputs.curves",
    "Posterior": "posterior",
    "Priors": "priors",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that importing the package loads neither scikit-learn nor numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
