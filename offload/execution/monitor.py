"""Keeping the runtime true to the cluster: tasks start and end, and nodes go down and return."""

import pickle
import time
from collections import Counter
from contextlib import suppress
from math import inf
from typing import Any

from offload.execution import messages
from offload.execution.dispatcher import Channel, Dispatcher, Submission
from offload.execution.errors import ExecutionError
from offload.execution.interrupts import uninterrupted
from offload.execution.state import DaskJob, DaskRuntime, Worker
from offload.execution.workers import AgentHandle, Refused, Returned, Workers
from offload.records import COMPLETED, NODE_FAILED

PAUSE_ADVICE = "Dask pauses a worker that is short of memory, so raise its memory limit"
_POLL_S = 0.25
_PAUSE_S = 2.0  # after which a paused worker counts as down
# After a failure, an output that Dask has not confirmed for this long is taken for lost.
_OVERDUE_S = 5.0
_CLOSING_S = 5.0  # the longest wait for agents to end their commands


class Monitor:
    """While `recalling`, the runtime's queues are not to be acted on."""

    def __init__(self, runtime: DaskRuntime, workers: Workers, retries: int) -> None:
        self._runtime, self._workers, self._retries = runtime, workers, retries
        self.dispatcher = Dispatcher(runtime, workers, retries)
        self.opening: dict[str, tuple[str, Any]] = {}  # by node: its address, and the lease
        self.recalling = False
        self._polled = -inf
        self._paused_at: dict[str, float] = {}
        self._pauses: Counter[str] = Counter()
        self._lost: list[Submission] = []  # of ended tasks whose outputs are gone
        self._last_before_failure = 0  # the last serial from before the latest failure

    def listen(self, wait_s: float = _POLL_S) -> None:
        """Take in what has happened, waiting up to `wait_s` for something to."""
        if time.monotonic() - self._polled >= _POLL_S:
            self._poll()
        with uninterrupted():  # or a report might be taken from the inbox, and never recorded
            for event in self._workers.events(min(wait_s, _POLL_S)):
                self._take(event)
        if self.recalling and not any(
            channel.recall is not None and self._runtime.nodes[node].up
            for node, channel in self.dispatcher.channels.items()
        ):
            self._finish_recall()

    def salvage(self) -> None:
        """When a run is cut short, record what has ended meanwhile, and end the commands."""
        runtime, channels = self._runtime, self.dispatcher.channels.values()
        with uninterrupted():
            for event in self._workers.events(0):
                self._take_last(event)
            if not any(job.command for job in runtime.all_jobs):
                return
            closing = {c.agent.lease.key for c in channels if runtime.nodes[c.agent.node].up}
            for channel in channels:
                self._workers.release(channel.agent.lease)
            deadline = time.monotonic() + _CLOSING_S
            while closing and time.monotonic() < deadline:
                for event in self._workers.events(_POLL_S):
                    if isinstance(event, messages.Closed):
                        closing.discard(event.agent)
                    self._take_last(event)
            for worker in runtime.nodes.values():
                for job in [job for job in worker.running if job.command]:
                    status = messages.INTERRUPTED if worker.up else NODE_FAILED
                    runtime.record(job, status, max(0.0, worker.heard_s - job.start_s), None)

    def recall(self) -> None:
        if not self.recalling:
            self.recalling = True
            self.dispatcher.recall()

    def _take(self, event: Any) -> None:
        if isinstance(event, messages.Report):
            self._report(event)
        elif isinstance(event, Returned):
            self._returned(event)
        elif event.node in self.opening and self.opening[event.node][1] is event.lease:
            self._opened(event)

    def _take_last(self, event: Any) -> None:
        if isinstance(event, messages.Started | messages.Ended):
            with suppress(Exception):  # The run's own error is the one to tell.
                self._report(event)

    def _poll(self) -> None:
        addresses, self._polled = self._workers.addresses(), time.monotonic()
        for node, worker in self._runtime.nodes.items():
            address, channel = addresses.get(node), self.dispatcher.channels.get(node)
            if self._is_stuck(worker):
                address = None
            if channel is not None:
                if address != channel.agent.address:
                    self._went_down(worker)
                continue
            if node in self.opening and self.opening[node][0] != address:
                self._workers.release(self.opening.pop(node)[1])
            if address is not None and node not in self.opening:
                self.opening[node] = address, self._workers.open(node, address, worker.room)
        self.dispatcher.forget_dropped_copies()
        for submission in self.dispatcher.submissions.values() if self._last_before_failure else ():
            overdue = (
                submission.job.done and self._runtime.now_s - submission.job.end_s > _OVERDUE_S
            )
            if (
                overdue
                and submission.serial <= self._last_before_failure
                and submission.future.status != "finished"
            ):
                self._lose(submission)

    def _is_stuck(self, worker: Worker) -> bool:
        """A worker that Dask has paused starts nothing, though a running task may yet free it."""
        name, now = worker.name, time.monotonic()
        if name not in self._workers.paused or (worker.up and worker.running):
            self._paused_at.pop(name, None)
            return False
        if worker.up and now - self._paused_at.setdefault(name, now) > _PAUSE_S:
            self._pauses[name] += 1
            if self._pauses[name] > self._retries + 1:
                raise ExecutionError(f"node {name!r} is paused again and again; {PAUSE_ADVICE}")
            self._runtime.note(f"node {name!r} is paused for want of memory")
            return True
        return not worker.up

    def _opened(self, event: AgentHandle | Refused) -> None:
        if isinstance(event, Refused):
            if self._workers.addresses().get(event.node) != self.opening[event.node][0]:
                return
            raise ExecutionError(
                f"node {event.node!r} cannot take tasks "
                f"({type(event.error).__name__}: {event.error}); the scheduler and every worker "
                "need the client's versions of Python and fogcast"
            ) from event.error
        del self.opening[event.node]
        self.dispatcher.channels[event.node] = Channel(event)
        worker = self._runtime.nodes[event.node]
        worker.readings = event.readings
        self._runtime.set_up(worker, True)
        if self.dispatcher.serial:
            self._runtime.note(f"node {worker.name!r} is up")

    def _went_down(self, worker: Worker) -> None:
        """Its tasks are handed back only after the recall, by when its last reports have come."""
        if worker.up:
            self._runtime.set_up(worker, False)
            self._last_before_failure = self.dispatcher.serial
            self._runtime.note(f"node {worker.name!r} went down")
            self.recall()

    def _lose(self, submission: Submission) -> None:
        if submission not in self._lost:
            self._lost.append(submission)
        self.recall()

    def _finish_recall(self) -> None:
        runtime, dispatcher, self.recalling = self._runtime, self.dispatcher, False
        down = [runtime.nodes[node] for node in dispatcher.channels if not runtime.nodes[node].up]
        lost, self._lost = self._lost, []
        cut_short = [(job, worker) for worker in down for job in worker.running]
        for job, worker in cut_short:
            # It is known to have run only until the node was last heard from.
            runtime.record(job, NODE_FAILED, max(0.0, worker.heard_s - job.start_s), None)
            runtime.unassign(job)
            job.suspect = True
        # Counting may end the run, so it follows the last record.
        for submission in lost:
            if submission.serial in dispatcher.submissions and submission.worker.up:
                dispatcher.drop(submission)
                self._count_loss(
                    submission.job, f"its output did not come from {submission.worker.name!r}"
                )
        for job, worker in cut_short:
            self._count_loss(job, f"node {worker.name!r} went down while it ran")
        for worker in down:
            dispatcher.abandon(worker.name)
            runtime.vacate(worker)
        if down or lost:
            runtime.rerun(job for job in runtime.all_jobs if job not in dispatcher.submission_of)

    def _count_loss(self, job: DaskJob, how: str) -> None:
        job.losses += 1
        if job.losses > self._retries:
            name = job.task.id
            raise ExecutionError(f"task {name!r} was lost {job.losses} time(s); last, {how}", name)

    def _report(self, report: messages.Report) -> None:
        dispatcher = self.dispatcher
        channel = next(
            (c for c in dispatcher.channels.values() if c.agent.lease.key == report.agent), None
        )
        if channel is None:
            return  # from an agent of an earlier run, or of a worker that has been given up
        worker, shift_s = (
            self._runtime.nodes[channel.agent.node],
            channel.agent.offset_s - self._runtime.origin,
        )
        worker.readings, worker.heard_s = report.readings, report.time + shift_s
        match report:
            case messages.Started():
                submission = channel.waiting.popleft()
                submission.began, submission.job.demands = report.time, submission.demands
                self._runtime.start(submission.job, worker, worker.heard_s)
                dispatcher.delivered(submission, report.delivered + shift_s)
            case messages.Ended():
                self._ended(dispatcher.submissions[report.serial], report)
            case messages.Recalled():
                dispatcher.recalled(channel)
            case messages.InputMissing() if (
                report.serial in dispatcher.submissions and not self.recalling
            ):
                for parent in dispatcher.submissions[report.serial].brought:
                    if parent.done and parent in dispatcher.submission_of:
                        self._lose(dispatcher.submission_of[parent])
                self.recall()
            case messages.Closed():
                self._went_down(worker)

    def _ended(self, submission: Submission, report: messages.Ended) -> None:
        runtime, job, failure = self._runtime, submission.job, report.failure
        worker, name = submission.worker, job.task.id
        status = failure.status if failure else COMPLETED
        end_s = runtime.record(job, status, report.time - submission.began, report.usage)
        if report.leftovers:
            runtime.note(f"task {name!r} left {report.leftovers} process(es), which were killed")
        if failure is None:
            job.output_bytes, worker.previous = report.output_bytes, report.usage
            runtime.complete(job, end_s)
            self.dispatcher.free_outputs(job)
            return
        if status == messages.CRASHED:
            self._count_loss(job, f"{failure.what} on node {worker.name!r}")
        elif report.again:
            job.repeats -= 1
            runtime.note(f"task {name!r} {failure.what}, and runs again")
        if report.again:
            runtime.requeue(job, worker)
            self.dispatcher.channels[worker.name].waiting.appendleft(submission)
            return
        self.dispatcher.drop(submission)
        if status in (messages.CRASHED, messages.INTERRUPTED):  # Its agent is closing.
            runtime.unassign(job)
            self._went_down(worker)
        else:
            self._failed(job, worker, failure)

    def _failed(self, job: DaskJob, worker: Worker, failure: messages.Failure) -> None:
        """A function stops the run at once. After a command, the running tasks may end first."""
        name = job.task.id
        error = ExecutionError(f"task {name!r} on node {worker.name!r} {failure.what}", name)
        error.__cause__ = _unpickled(failure.error)
        if job.command:
            error.args = (f"{error}. {failure.details}".strip(),)
        else:
            error.add_note(failure.details)
        if not (job.command or self._runtime.keep_going):
            raise error
        self._runtime.failures.append(error)
        self._runtime.abandon(job)
        self.recall()

    def _returned(self, event: Returned) -> None:
        submission = self.dispatcher.submissions.get(event.serial)
        if submission is None:
            return
        job = submission.job
        if event.output is not None:
            self._runtime.outputs[job.task.id] = event.output
            self.dispatcher.free_outputs(job)
        elif job.done:
            self._lose(submission)
        elif event.error is not None:
            self._poll()
            if not self.recalling:
                node, what = submission.worker.name, f"{type(event.error).__name__}: {event.error}"
                raise ExecutionError(
                    f"Dask could not run task {job.task.id!r} on node {node!r}: {what}",
                    job.task.id,
                ) from event.error


def _unpickled(error: bytes | None) -> BaseException | None:
    try:
        cause: BaseException = pickle.loads(error or b"")
    except Exception:  # Many exceptions cannot be made again from their arguments.
        return None
    return cause
