"""Where each task stands and what each node has to do. Nothing here speaks to Dask."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import nan

from offload.execution.messages import Readings
from offload.records import PREVIOUS
from offload.runtime.protocol import Task


@dataclass(eq=False)
class Job:
    task: Task
    arrival_s: float
    function: bytes
    kept: bool  # whether the caller wants its output
    parents: list[Job] = field(default_factory=list)  # in the order of the function's arguments
    children: list[Job] = field(default_factory=list)
    site: Site | None = None
    done: bool = False
    attempt: int = 0
    losses: int = 0  # attempts that were cut short, or whose output never came
    suspect: bool = False  # whether a worker has died while holding it
    end_s: float = nan
    output_bytes: int = 0

    @property
    def started(self) -> bool:
        return self.done or (self.site is not None and self.site.job is self)

    @property
    def ready_s(self) -> float:
        return max([self.arrival_s, *(parent.end_s for parent in self.parents)])


@dataclass(eq=False)
class Site:
    """A node, its queue, and what it is running."""

    name: str
    up: bool = False
    queue: dict[Job, None] = field(default_factory=dict)
    job: Job | None = None
    start_s: float = 0.0  # of `job`
    free_s: float = 0.0  # when its last task ended
    heard_s: float = 0.0  # when it last reported
    readings: Readings = (nan, nan, nan)
    dispatch_readings: Readings = (nan, nan, nan)  # taken as `job` started
    previous: Sequence[float] = (nan,) * len(PREVIOUS)


class Books:
    """`changed` is set whenever the strategy should be asked again."""

    def __init__(
        self, jobs: Sequence[Job], data: Mapping[str, bytes], nodes: Iterable[str]
    ) -> None:
        self.jobs = {job.task.id: job for job in jobs}  # parents first
        self.data = data
        self.sites = {name: Site(name) for name in nodes}
        self.tasks: dict[Hashable, Task] = {}  # those that have arrived and not ended
        self.arrived: set[Hashable] = set()
        self.coming = sorted(jobs, key=lambda job: job.arrival_s)[::-1]  # the next is last
        self.outputs: dict[Hashable, bytes] = {}  # of kept tasks, as far as they have come back
        self._kept = sum(job.kept for job in jobs)
        self.changed = False

    @property
    def finished(self) -> bool:
        return not self.tasks and not self.coming and len(self.outputs) == self._kept

    def arrive(self, now_s: float) -> None:
        while self.coming and self.coming[-1].arrival_s <= now_s:
            task = self.coming.pop().task
            self.tasks[task.id] = task
            self.arrived.add(task.id)
            self.changed = True

    def assign(self, job: Job, site: Site | None) -> None:
        """Put a task at the back of a queue, or hand it back to the strategy."""
        if job.site is not None:
            job.site.queue.pop(job, None)
        job.site = site
        if site is not None:
            site.queue[job] = None

    def start(self, job: Job, site: Site, time_s: float) -> None:
        """A decision may have moved the task, too late. The clocks may be a little apart, too."""
        self.assign(job, None)
        job.site, site.job = site, job
        job.attempt += 1
        site.start_s = max(time_s, job.ready_s, site.free_s)
        site.dispatch_readings = site.readings

    def complete(self, job: Job, site: Site, end_s: float) -> None:
        job.done, job.end_s = True, end_s
        site.job, site.free_s = None, end_s
        del self.tasks[job.task.id]
        self.changed = True

    def vacate(self, site: Site) -> None:
        """Hand back all that a node held when it went down."""
        for job in (*site.queue, *filter(None, [site.job])):
            self.assign(job, None)
        site.job = None

    def is_needed(self, job: Job) -> bool:
        """Whether a task's output has still to go somewhere."""
        if job.kept and job.task.id not in self.outputs:
            return True
        return not all(child.started for child in job.children)

    def reopen(self, lost: Iterable[Job]) -> None:
        """Let the ended tasks among `lost` arrive again, as far as their outputs are needed."""
        gone = {job for job in lost if job.done and job.task.id not in self.outputs}
        for job in reversed(self.jobs.values()):
            if job in gone and self.is_needed(job):
                job.done, job.site = False, None
                # A child left in a queue might block its parent, which goes to the back of one.
                for child in job.children:
                    if not child.started:
                        self.assign(child, None)
                self.changed = True
        self.tasks.clear()
        for name, job in self.jobs.items():
            if name in self.arrived and not job.done:
                self.tasks[name] = self._as_shown(job)

    def _as_shown(self, job: Job) -> Task:
        """A running task has its inputs, so it does not wait for a parent that runs again."""
        task = job.task
        after = {name: size for name, size in task.after.items() if self.jobs[name].done}
        return replace(task, after=after) if job.started and after != task.after else task
