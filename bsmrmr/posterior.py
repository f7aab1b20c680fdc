"""The draws that a fit keeps."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from bsmrmr.arrays import Bools, Floats


def _axes(*names: str, dtype: type = np.float64) -> dict[str, Any]:
    return {"axes": names, "dtype": dtype}


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws on the link scale and in the caller's units. Every array starts (chains, draws).

    Attributes:
        coef: (responses, predictors); exactly 0 where the predictor is left out.
        intercept: (responses,).
        precision: (responses, responses): Ω, of the latent residuals.
        edges: (responses, responses): whether the entry of Ω comes from the slab.
        noise_sd: (responses,): σ, the observation noise; 0 for counts and flags.
        noise_scale: (noise levels, responses): multiplies the latent residual and σ.
        noise_spread: (responses,): the standard deviation of the log of those scales.
        level_intercept: (intercept levels, responses): the random intercepts.
        level_sd: (responses,): their standard deviation.
        tau: (predictors,): τ, for the standardised predictor.
        group_included: (groups,).
        hyper: (5,): π₁, π₂, π₃, σ_τ² and d.
        log_weight: (responses,): of the draw in `predict`; 0 unless the link is a logarithm.
    """

    coef: Floats = field(metadata=_axes("response", "predictor"))
    intercept: Floats = field(metadata=_axes("response"))
    precision: Floats = field(metadata=_axes("response", "other_response"))
    edges: Bools = field(metadata=_axes("response", "other_response", dtype=np.bool_))
    noise_sd: Floats = field(metadata=_axes("response"))
    noise_scale: Floats = field(metadata=_axes("noise_level", "response"))
    noise_spread: Floats = field(metadata=_axes("response"))
    level_intercept: Floats = field(metadata=_axes("intercept_level", "response"))
    level_sd: Floats = field(metadata=_axes("response"))
    tau: Floats = field(metadata=_axes("predictor"))
    group_included: Bools = field(metadata=_axes("group", dtype=np.bool_))
    hyper: Floats = field(metadata=_axes("hyperparameter"))
    log_weight: Floats = field(default_factory=lambda: np.zeros(0), metadata=_axes("response"))

    def __post_init__(self) -> None:
        if not self.log_weight.size:
            object.__setattr__(self, "log_weight", np.zeros_like(self.intercept))

    @property
    def included(self) -> Bools:
        """(chains, draws, predictors): whether the predictor is in the model."""
        return self.tau > 0.0

    @cached_property
    def covariance(self) -> Floats:
        """(chains, draws, responses, responses): Σ, the inverse of `precision`."""
        # Responses in very different units would make the plain inverse inexact.
        root = np.sqrt(np.diagonal(self.precision, axis1=2, axis2=3))
        outer = root[..., :, None] * root[..., None, :]
        covariance: Floats = np.linalg.inv(self.precision / outer) / outer
        return covariance

    @property
    def correlation(self) -> Floats:
        """(chains, draws, responses, responses): of the latent residuals."""
        sd = np.sqrt(np.diagonal(self.covariance, axis1=2, axis2=3))
        correlation: Floats = self.covariance / sd[..., :, None] / sd[..., None, :]
        return correlation

    def __repr__(self) -> str:
        chains, draws, q, p = self.coef.shape
        return f"<Posterior: {chains} chains of {draws} draws, {q} responses, {p} predictors>"


def layout(chains: int, draws: int, sizes: dict[str, int]) -> dict[str, tuple[Any, Any]]:
    """Each field's shape and type, given the length of each named axis."""
    return {
        part.name: (
            (chains, draws, *(sizes[axis] for axis in part.metadata["axes"])),
            part.metadata["dtype"],
        )
        for part in fields(Posterior)
    }


def pooled(draws: Any) -> Any:
    """Join the axes of chains and draws."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
