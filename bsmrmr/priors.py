"""The hyperparameters."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

from bsmrmr.errors import InputError

# Where the estimator's defaults differ from the paper's. A saved model whose priors are None relies
# on these, so changing them takes a new version of its format.
_DEFAULT: dict[str, Any] = {
    # The data say how many groups, predictors and edges are in, and how alike the effects are.
    **dict.fromkeys(("a1", "a2", "a3", "a4", "a5", "a6"), 1.0),
    "largest_tau_shape": 4.0,
    # An entry of a standardised Ω is about a partial correlation, but has no bound as that nears 1.
    "spike_sd": 0.05,
    "slab_sd": 0.4,
    "slab_freedom": 2.0,
    # The data tell neither a flag's Σᵣᵣ nor how Σᵣᵣ + σ² splits. Keep the first near 1, and σ²
    # small: what σ² takes cannot be shared between responses. With one response these two are
    # the paper's, which keep intervals wide when rows are very few.
    "determinant_power": None,
    "noise_scale": None,
    "variance_penalty": 1.0,
}


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The hyperparameters. `Priors()` are the paper's, and `Priors.default()` the estimator's.

    They apply to standardised predictors and to responses scaled to their residual spread.
    q is the number of responses.

    Attributes:
        a1, a2: the Beta prior of π₁, the chance that a group is left out.
        a3, a4: the Beta prior of π₂, the chance that a predictor of a group that is in is left out.
        a5, a6: the Beta prior of π₃, the chance of an edge in Ω. None means q and q(q − 1)/2.
        spike_sd, slab_sd: σ₀ and σ₁, the spread of an entry of Ω without and with an edge.
        slab_freedom: makes the slab Student's t, with these degrees of freedom and the scale σ₁,
            so that each edge has a variance of its own. None leaves it normal.
        diagonal_rate: λ; the diagonal of Ω is exponential with rate λ/2. None means q.
        determinant_power: α, read as a factor |Ω|^(α/2) in the prior of Ω. None means 0.4 for
            each response after the first, and at most 2.
        slab_scale: d, in σ_τ² ~ IG(1, d). None estimates it by Monte Carlo EM during burn-in.
        largest_tau_shape: τ² is gamma with mean σ_τ², and a shape whose logarithm is uniform from
            ½ to this. At ½, τ is half-normal; the larger the shape, the more alike the effects.
        noise_shape, noise_scale: the inverse-gamma prior of a continuous response's σ². A scale of
            None means 1/(2q).
        intercept_sd: the intercepts' normal prior, in log odds for a flag and otherwise in
            standard deviations of the response on its link scale.
        noise_spread: the half-normal prior of the spread of the noise levels' log scales.
        level_sd: the half-Cauchy prior of the random intercepts' standard deviation.
        variance_penalty: κ. For a count or a log-normal response, `predict` weights each draw by
            exp(−κV), where V is the variance of the link over the training rows, noise included.
    """

    a1: float = 20.0
    a2: float = 40.0
    a3: float = 20.0
    a4: float = 40.0
    a5: float | None = None
    a6: float | None = None
    spike_sd: float = 0.1
    slab_sd: float = 3.0
    slab_freedom: float | None = None
    diagonal_rate: float | None = None
    determinant_power: float | None = 0.0
    slab_scale: float | None = None
    largest_tau_shape: float = 0.5
    noise_shape: float = 0.5
    noise_scale: float | None = 0.5
    intercept_sd: float = 10.0
    noise_spread: float = 1.0
    level_sd: float = 1.0
    variance_penalty: float = 0.0

    @classmethod
    def default(cls, **changes: float | None) -> Self:
        """What `priors=None` means, with any fields changed: `Priors.default(spike_sd=0.02)`."""
        return cls(**{**_DEFAULT, **changes})

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and None in (field.default, _DEFAULT.get(field.name, 0)):
                continue
            may_be_zero = field.name in ("determinant_power", "variance_penalty")
            number = float(value) if isinstance(value, Real) else math.nan
            if not (1e-12 <= number <= 1e12 or (may_be_zero and number == 0)):
                allowed = f"{'0 or ' if may_be_zero else ''}a positive number (1e-12 to 1e12)"
                raise InputError(f"the prior's {field.name} must be {allowed}, not {value!r}")
            object.__setattr__(self, field.name, number)
        if self.largest_tau_shape < 0.5:
            raise InputError(
                f"the prior's largest_tau_shape must be 0.5 or more, not {self.largest_tau_shape:g}"
            )
        if self.spike_sd > self.slab_sd:
            raise InputError(
                f"the prior's spike_sd ({self.spike_sd:g}) exceeds its slab_sd ({self.slab_sd:g})"
            )
