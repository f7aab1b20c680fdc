"""A whole fit: burn-in with Monte Carlo EM for d, then the draws that are kept."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bsmrmr.compiling import announce_compilation
from bsmrmr.fitting.assembly import assemble
from bsmrmr.fitting.chain import Chain
from bsmrmr.fitting.recording import Recorder
from bsmrmr.fitting.scaling import find_scaling
from bsmrmr.fitting.schedule import plan_schedule
from bsmrmr.fitting.start import LastFit, start_cold, start_latents, start_warm
from bsmrmr.fitting.weights import set_weights
from bsmrmr.fitting.workers import Progress, Workers, count_threads, reporting
from bsmrmr.inputs.schema import Rows, Schema
from bsmrmr.posterior import Posterior
from bsmrmr.priors import Priors
from bsmrmr.sampler.state import SLAB_SCALE, blank_state
from bsmrmr.threads import one_blas_thread

_EM_ROUNDS = 12


@dataclass(frozen=True)
class Settings:
    priors: Priors
    draws: int
    burn_in: int
    chains: int
    thin: int
    n_jobs: int | None
    progress: bool | Progress | None


def _set_slab_scale(chains: list[Chain], d: float) -> None:
    for chain in chains:
        chain.state.parameters.hyper[SLAB_SCALE] = d


def _burn_in(chains: list[Chain], workers: Workers, settings: Settings, warm: bool) -> None:
    """All chains share one d, so that they sample one posterior."""
    fixed, rows = settings.priors.slab_scale, chains[0].model.y.shape[1]
    _set_slab_scale(chains, fixed or chains[0].state.parameters.hyper[SLAB_SCALE])
    # With no signal EM drives d to 0, where being in the model stops meaning anything, and with
    # a perfectly separated flag it drives d to infinity.
    least, most = 1.0 / rows, 10.0 * chains[0].state.parameters.tau.max(initial=1.0) ** 2
    rounds = min(_EM_ROUNDS, -(-settings.burn_in // 10))
    for k in range(rounds):
        sweeps = (k + 1) * settings.burn_in // rounds - k * settings.burn_in // rounds
        early = not warm and k < rounds / 4
        totals = workers.run([partial(chain.burn, sweeps, early) for chain in chains])
        if fixed is None:
            _set_slab_scale(chains, min(max(sweeps * len(chains) / sum(totals), least), most))


def sample_posterior(
    rng: np.random.Generator, schema: Schema, rows: Rows, settings: Settings, last: LastFit | None
) -> Posterior:
    total = settings.chains * (settings.burn_in + settings.draws * settings.thin)
    # One BLAS thread: the chains have the cores, and sums come out the same on any number of them.
    with one_blas_thread(), reporting(settings.progress) as progress:
        scaling = find_scaling(schema, rows)
        model, gaps = assemble(schema, rows, scaling, settings.priors)
        recorder = Recorder(schema, scaling, model, (settings.chains, settings.draws))
        chains = []
        with announce_compilation("the sampler"):
            schedule = plan_schedule(model, gaps)
            n_jobs = settings.n_jobs or (None if schedule.threads_help else 1)
            workers = Workers(count_threads(n_jobs, settings.chains), total, progress)
            for number, seed in enumerate(rng.integers(2**63, size=(settings.chains, 4))):
                stream = np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest
                state = blank_state(model)
                start_cold(stream, scaling, state.parameters, len(rows.X))
                if last is not None:
                    start_warm(last, number, schema, scaling, state.parameters)
                start_latents(model, state)
                chains.append(Chain(stream, model, state, schedule, workers.tick))
                chains[-1].settle()
        _burn_in(chains, workers, settings, warm=last is not None)
        workers.run(
            [
                partial(chain.sample, settings.draws, settings.thin, partial(recorder.record, c))
                for c, chain in enumerate(chains)
            ]
        )
        set_weights(schema, rows.X, recorder.posterior, settings.priors.variance_penalty)
    return recorder.posterior
