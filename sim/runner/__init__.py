"""Many independent cells of work, on all cores or on a Dask cluster, saved as each one ends."""

from sim.runner.cells import Finished, Progress, Runner, no_progress

__all__ = ["Finished", "Progress", "Runner", "no_progress"]
