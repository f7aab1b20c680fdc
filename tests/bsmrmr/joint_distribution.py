"""Geweke's (2004) test of the whole sampler, against the model written out a second time.

If data are drawn given the parameters, and the sampler then moves the parameters given the data,
the parameters keep their prior. Each chain here starts from an exact draw of that prior and the
chains are independent, so the standard errors hold however slowly the chains mix.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bsmrmr.fitting.chain import Chain
from bsmrmr.fitting.schedule import plan_schedule
from bsmrmr.inputs.basis import Measurements
from bsmrmr.sampler.design import pack
from bsmrmr.sampler.state import (
    COUNT,
    FLAG,
    NORMAL,
    Data,
    Hyperparameters,
    Model,
    blank_state,
    split,
)
from bsmrmr.sampler.steps.swaps import CollinearPair

PRIOR = Hyperparameters(
    a1=2.0,
    a2=3.0,
    a3=2.5,
    a4=3.5,
    a5=2.0,
    a6=2.0,
    spike_sd=0.3,
    slab_sd=1.2,
    slab_freedom=np.inf,
    diagonal_rate=1.0,
    determinant_power=4.0,
    largest_tau_shape=0.5,
    noise_shape=3.0,
    noise_scale=1.5,
    noise_spread=0.5,
    level_sd=0.3,
)
WITH_LEARNED_SHAPES = PRIOR._replace(slab_sd=0.7, slab_freedom=2.0, largest_tau_shape=6.0)
D = 0.1
ROWS = 9
GROUP_START = np.array([0, 3, 4, 5])
# Within a group, between two groups of one, and between a larger group and another.
PAIRS = CollinearPair(0, 1, 1.0), CollinearPair(3, 4, -1.0), CollinearPair(2, 3, 1.0)
LARGEST_LINK = 25.0
GAP_ROWS = np.array([6, 0, 3])  # which are never censored


@dataclass(frozen=True)
class Extensions:
    missing: bool = False
    censored: bool = False
    offsets: bool = False
    noise_levels: bool = False
    intercepts: bool = False
    gaps: bool = False  # the first two responses are the scores of a curve


class World:
    """A small design, the model's prior and likelihood, and the sampler's view of them."""

    def __init__(self, families, extensions, prior=PRIOR):
        rng, n, q = np.random.default_rng(1), ROWS, len(families)
        self.family, self.extensions, self.prior = np.array(families), extensions, prior
        X = 0.6 * rng.standard_normal((n, 5))
        X[:, 1] += X[:, 0]
        X[:, 4] = 0.5 * X[:, 4] - X[:, 3]
        X[[0, 1, 5, 8], 2] = 0.0
        levels = np.arange(n)[:, None] % 3 == np.arange(3 * extensions.intercepts)
        self.X = np.column_stack([X, np.ones(n), levels])
        starts = np.array([0, 2, 5, n] if extensions.noise_levels else [0, n])
        self.level = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.normal = self.family == NORMAL
        offset = 0.5 * rng.standard_normal((q, n)) * ~self.normal[:, None] * extensions.offsets
        self.limit = np.where(self.normal, 0.4, 2.0)[:, None] + np.zeros(n)
        self.limit[self.family == FLAG] = np.inf
        self.limit[:, :: 3 if extensions.censored else 1] = np.inf
        data = Data(
            family=self.family,
            seen=1.0 - extensions.missing * (rng.random((q, n)) < 0.25),
            censored=np.zeros((0, 2), dtype=np.int64),
            bounds=np.zeros(0),
            link_scale=np.where(self.family == COUNT, 0.6, 1.0),
            intercept_sd=np.linspace(0.6, 0.9, q),
            level_start=starts,
            group_start=GROUP_START,
            scaled_noise=extensions.noise_levels,
        )
        data.seen[:2, GAP_ROWS] = np.maximum(data.seen[:2, GAP_ROWS], extensions.gaps)
        design = pack(((np.flatnonzero(x), x[x != 0]) for x in self.X.T), self.level)
        self.model = Model(design, data, prior, np.zeros((q, n)), offset, np.arange(n) % 3)

    def _draw_precisions(self, rng, count):
        """The cut to positive definite matrices falls on π₃, z and Ω together: reject all three."""
        prior, q, kept = self.prior, len(self.family), []
        while sum(len(part[0]) for part in kept) < count:
            density = rng.beta(prior.a5, prior.a6, count)
            edges = np.triu(rng.random((count, q, q)) < density[:, None, None], 1)
            factors = np.ones(edges.shape)
            if prior.slab_freedom < np.inf:
                factors = rng.chisquare(prior.slab_freedom, edges.shape) / prior.slab_freedom
            sd = np.where(edges, prior.slab_sd / np.sqrt(factors), prior.spike_sd)
            upper, edges = np.triu(rng.normal(0.0, sd), 1), edges * factors
            power = prior.determinant_power / 2
            diagonal = rng.gamma(1.0 + power, 2.0 / prior.diagonal_rate, (count, q))
            omega = upper + upper.mT + diagonal[:, :, None] * np.eye(q)
            values = np.linalg.eigvalsh(omega)
            # By Hadamard's inequality this ratio is at most 1.
            ratio = np.abs(values.prod(axis=1) / diagonal.prod(axis=1)) ** power
            good = (values[:, 0] > 0) & (rng.random(count) < ratio)
            kept.append((density[good], (edges + edges.mT)[good], omega[good]))
        return [np.concatenate(parts)[:count] for parts in zip(*kept, strict=True)]

    def draw_prior(self, rng, count):
        """(count, the length of a state's vector)."""
        prior, q, p = self.prior, len(self.family), GROUP_START[-1]
        vectors = np.zeros((count, len(blank_state(self.model).vector)))
        out = split(self.model, vectors)
        density, out.edges[:], out.precision[:] = self._draw_precisions(rng, count)
        groups_off, rows_off = rng.beta([prior.a1, prior.a3], [prior.a2, prior.a4], (count, 2)).T
        variance = D / rng.gamma(1.0, size=count)
        out.hyper[:] = np.column_stack([groups_off, rows_off, density, variance, np.full(count, D)])
        out.group_on[:] = rng.random(out.group_on.shape) > groups_off[:, None]
        on = np.repeat(out.group_on, np.diff(GROUP_START), axis=1)
        on *= rng.random((count, p)) > rows_off[:, None]
        out.tau_shape[:] = k = 0.5 * (2.0 * prior.largest_tau_shape) ** rng.random((count, 1))
        out.tau[:] = on * np.sqrt(rng.gamma(k, variance[:, None] / k, (count, p)))
        root = np.linalg.cholesky(np.linalg.inv(out.precision))
        out.coef[:, :p] = out.tau[:, :, None] * (rng.standard_normal((count, p, q)) @ root.mT)
        out.coef[:, p] = self.model.data.intercept_sd * rng.standard_normal((count, q))
        out.level_sd[:] = out.noise_spread[:] = out.noise_weight[:] = 1.0
        if self.extensions.intercepts:
            out.level_sd[:] = prior.level_sd * np.abs(rng.standard_cauchy((count, q)))
            out.coef[:, p + 1 :] = out.level_sd[:, None] * rng.standard_normal((count, 3, q))
        out.noise_variance[:] = prior.noise_scale / rng.gamma(prior.noise_shape, size=(count, q))
        if self.extensions.noise_levels:
            out.noise_spread[:] = prior.noise_spread * np.abs(rng.standard_normal((count, q)))
            logs = out.noise_spread[:, None] * rng.standard_normal(out.noise_weight.shape)
            out.noise_weight[:] = np.exp(logs * self.normal)
        return vectors

    def draw_data(self, rng, vectors):
        """Residuals, links and responses, each (count, q, n)."""
        given, data = split(self.model, vectors), self.model.data
        root = np.linalg.cholesky(np.linalg.inv(given.precision))
        residual = root @ rng.standard_normal((len(vectors), *self.model.y.shape))
        scale = 1.0 / given.noise_weight[:, self.level].mT
        xi = (self.X @ given.coef).mT + scale * residual
        link = self.model.offset + data.link_scale[:, None] * xi
        noise = scale * np.sqrt(given.noise_variance)[:, :, None] * rng.standard_normal(xi.shape)
        counts = rng.poisson(
            np.exp(np.minimum(link, LARGEST_LINK) * (self.family == COUNT)[:, None])
        )
        flags = rng.random(xi.shape) < expit(link)
        return (
            residual,
            link,
            np.choose(self.family[:, None], [link + noise, counts, flags]) * data.seen,
        )

    def observe(self, y):
        """The model that the sampler is given when the responses are `y`."""
        censored = y >= self.limit
        data = self.model.data._replace(
            censored=np.argwhere(censored).copy(), bounds=self.limit[censored]
        )
        return self.model._replace(data=data, y=np.minimum(y, self.limit))

    def measure(self, rng, y):
        """What the curve's points say in the rows with gaps, where its scores are not seen."""
        design = np.array([[[1, 1], [0, 0]], [[0.6, -0.8], [0.4, 0.3]], [[0, 1], [0.1, 0]]])
        sd = np.array([[0.3, 1], [0.01, 0.9], [0.5, 1]])
        value = rng.normal(np.einsum("ikl,li->ik", design, y[:2, GAP_ROWS]), sd)
        return [Measurements(slice(0, 2), GAP_ROWS, design, value, sd)]

    def statistics(self, vectors, residual, link, y):
        """Bounded functions of the parameters, the latent values and the data, by name."""
        given, p = split(self.model, vectors), GROUP_START[-1]
        first, second = np.triu_indices(len(self.family))
        off = first < second
        fitted = self.model.offset + self.model.data.link_scale[:, None] * (self.X @ given.coef).mT
        mean = np.choose(self.family[:, None], [link, np.exp(np.minimum(link, 50)), expit(link)])
        error = (y - mean) * self.model.data.seen
        whitened = np.linalg.cholesky(given.precision).mT @ residual
        values = {
            "coef": given.coef,
            "coef size": np.abs(given.coef),
            "coef product": given.coef[:, 0] * given.coef[:, 1],
            "slab": np.einsum(
                "cjr,crs,cjs->cj", given.coef[:, :p], given.precision, given.coef[:, :p]
            )
            / (given.tau**2 + 1e-300)
            / 4,
            "tau": given.tau,
            "row on": given.tau > 0,
            "group on": given.group_on,
            "precision": given.precision[:, first, second] / 4,
            "precision size": np.abs(given.precision[:, first[off], second[off]]),
            "edge": given.edges[:, first[off], second[off]] > 0,
            "hyper": given.hyper[:, :4],
            "noise variance": given.noise_variance[:, self.normal],
            "whitened residual": np.mean(whitened**2, axis=2) / 2,
            "residual product": np.mean(residual[:, first] * residual[:, second], axis=2),
            "link off the fit": np.mean(np.abs(link - fitted), axis=2),
            "error": np.mean(np.tanh(error), axis=2),
            "error size": np.mean(np.tanh(np.abs(error)), axis=2),
            "error with residual": np.mean(np.tanh(error * residual), axis=2),
            "response": np.mean(np.tanh(y / 3), axis=2),
        }
        if self.prior.slab_freedom < np.inf:
            values["edge factor"] = given.edges[:, first[off], second[off]]
        if self.prior.largest_tau_shape > 0.5:
            values["tau shape"] = np.log(given.tau_shape)
            relative = given.tau**2 / given.hyper[:, 3:4]
            spread = np.sum((given.tau > 0) * np.abs(relative - 1.0), axis=1, keepdims=True)
            values["tau spread by shape"] = spread * np.log(given.tau_shape) / 4
        if self.extensions.intercepts:
            values["level sd"] = given.level_sd
        if self.extensions.noise_levels:
            logs = np.log(given.noise_weight[:, :, self.normal])
            values |= {"log scale": logs, "log scale size": np.abs(logs)}
            values["noise spread"] = given.noise_spread[:, self.normal]
        return {
            f"{name} {k}": column
            for name, value in values.items()
            for k, column in enumerate(np.tanh(1.0 * value).reshape(len(vectors), -1).T)
        }


def z_scores(world, chains=600, rounds=3, sweeps=8, seed=0, fault=None, step=None):
    """How far each statistic drifts from its prior mean, in standard errors.

    `fault(rng, model, state)` runs after each round's sweeps, to plant an error in the sampler.
    `step`, with the same arguments, takes the sweeps' place: other steps would hide its errors.
    """
    rng = np.random.default_rng(seed)
    reference = world.draw_prior(rng, 25 * chains)
    expected = world.statistics(reference, *world.draw_data(rng, reference))
    vectors, found = world.draw_prior(rng, chains), []
    planned = plan_schedule(world.model)
    schedule = planned._replace(
        moves=planned.moves._replace(overrelaxation=0.85),
        block_every=sweeps,
        batch=sweeps,
        flag_draws=1.0 * (world.family == FLAG),
        collinear=PAIRS,
    )
    for _ in range(rounds):
        residual, link, y = world.draw_data(rng, vectors)
        for c in range(chains):
            # The heavy tails now and then give a rate that NumPy cannot draw from. Whether
            # to skip depends on the data alone, so skipping leaves the joint distribution as it is.
            if y[c].max() > 1e9:
                continue
            model = world.observe(y[c])
            state = blank_state(model)
            latents = state.latents
            state.vector[:] = vectors[c]
            latents.residual[:], latents.link[:], latents.y[:] = residual[c], link[c], y[c]
            gaps = world.measure(rng, y[c]) if world.extensions.gaps else []
            if step:
                for _ in range(sweeps):
                    step(rng, model, state, *gaps)
            else:
                chain = Chain(rng, model, state, schedule._replace(gaps=gaps), tick=lambda _: None)
                chain.until_block = sweeps // 2 + c % 2 * (sweeps // 2)
                chain.sample(1, sweeps, record=lambda *_: None)
            if fault:
                fault(rng, model, state)
            vectors[c] = state.vector
            residual[c], link[c], y[c] = latents.residual, latents.link, latents.y
        found.append(world.statistics(vectors, residual, link, y))
    scores = {}
    for name, prior in expected.items():
        means = np.mean([statistics[name] for statistics in found], axis=0)
        error = np.sqrt(means.var() / len(means) + prior.var() / len(prior))
        scores[name] = float((means.mean() - prior.mean()) / error)
    return scores
