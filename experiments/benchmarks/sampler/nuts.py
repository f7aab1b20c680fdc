"""The peer: the same likelihood in NumPyro, with a horseshoe on the rows of B and an LKJ prior."""

import time
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from numpyro.infer import init_to_median
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

from bsmrmr.arrays import Floats
from experiments.studies.numerical.generator import Dataset

WARM_UP, DRAWS = 500, 500


def _model(X: Any, Y: Any, reworked: bool) -> None:
    """The responses are a third each normal, counts and flags, in that order.

    The plain form is non-centred throughout, as NumPyro's examples are. The reworked form
    integrates the normal responses' ξ out and centres the counts', which suits NUTS better.
    """
    (n, p), q = X.shape, Y.shape[1]
    k = q // 3

    def draw(name: str, distribution: Any, *shape: int) -> Any:
        return numpyro.sample(name, distribution.expand(shape).to_event(len(shape)))

    tau = draw("global", dist.HalfCauchy(1.0)) * draw("local", dist.HalfCauchy(1.0), p, 1)
    coef = numpyro.deterministic("coef", tau * draw("raw", dist.Normal(), p, q))
    mean = draw("intercept", dist.Normal(0.0, 10.0), q) + X @ coef
    root = draw("sd", dist.HalfNormal(2.5), q, 1) * numpyro.sample("root", dist.LKJCholesky(q))
    noise = draw("noise", dist.InverseGamma(0.5, 0.5), k)
    covariance = numpyro.deterministic("covariance", root @ root.T)
    if reworked:
        root = jnp.linalg.cholesky(covariance + jnp.diag(jnp.pad(noise, (0, q - k))))
        flat = dist.ImproperUniform(dist.constraints.real, (), (n, k))
        rates = jnp.log(Y[:, k : 2 * k] + 0.5) + numpyro.sample("rates", flat)
        centred = jnp.hstack([Y[:, :k], rates]) - mean[:, : 2 * k]
        scores = solve_triangular(root[: 2 * k, : 2 * k], centred.T, lower=True).T
        numpyro.factor(
            "links", -0.5 * jnp.sum(scores**2) - n * jnp.log(jnp.diag(root)[: 2 * k]).sum()
        )
        xi = mean + jnp.hstack([scores, draw("scores", dist.Normal(), n, k)]) @ root.T
    else:
        xi = mean + draw("scores", dist.Normal(), n, q) @ root.T
        numpyro.sample("values", dist.Normal(xi[:, :k], jnp.sqrt(noise)), obs=Y[:, :k])
    numpyro.sample("counts", dist.Poisson(jnp.exp(xi[:, k : 2 * k])), obs=Y[:, k : 2 * k])
    numpyro.sample("flags", dist.Bernoulli(logits=xi[:, 2 * k :]), obs=Y[:, 2 * k :])


def sample(data: Dataset, seed: int, reworked: bool) -> tuple[Floats, Floats, float]:
    """One chain's coefficients (draws, q, p) and precisions, and its CPU seconds once compiled."""
    start_key, chain_key = jax.random.split(jax.random.PRNGKey(seed))
    model = partial(_model, jnp.asarray(data.X), jnp.asarray(data.Y), reworked)
    start, potential, constrain, _ = initialize_model(
        start_key, model, init_strategy=init_to_median()
    )
    begin, step = hmc(potential, algo="NUTS")
    state = begin(start, WARM_UP, rng_key=chain_key)

    def advance(state: Any, _: None) -> tuple[Any, Any]:
        state = step(state)
        values = constrain(state.z)
        return state, (values["coef"], values["covariance"])

    chain = jax.jit(lambda first: jax.lax.scan(advance, first, length=WARM_UP + DRAWS)[1])
    compiled = chain.lower(state).compile()
    began = time.process_time()
    coef, covariance = (np.asarray(part, dtype=float)[WARM_UP:] for part in compiled(state))
    seconds = time.process_time() - began
    return coef.transpose(0, 2, 1), np.linalg.inv(covariance), seconds
