"""Handing the heads of the queues to the agents, taking them back, and knowing where inputs are."""

import itertools
import pickle
import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Any

from offload.execution import agent
from offload.execution.messages import Request
from offload.execution.network import Network
from offload.execution.state import DaskJob, DaskRuntime, Worker
from offload.execution.workers import AgentHandle, Workers
from offload.runtime.capacity import Amounts

# How many requests may wait at an agent, beyond one for each of its processes. Each holds a thread
# there, and its inputs.
_AHEAD = 8


@dataclass(eq=False)
class Submission:
    """The orchestrator's copy of a request. It lasts as long as the output is on the cluster."""

    serial: int
    job: DaskJob
    worker: Worker
    future: Any
    sent_s: float
    brought: list[DaskJob]  # the parents whose outputs Dask brings
    data_s: float  # what its data set and the request itself take on idle links
    demands: Amounts  # the job's, as it was sent
    began: float = nan  # on the worker's clock


@dataclass(eq=False)
class Channel:
    """What is under way to one agent."""

    agent: AgentHandle
    waiting: deque[Submission] = field(default_factory=deque)
    epoch: int = 0
    turn: int = 0
    recall: Any = None  # the future of a recall that the agent has not confirmed


class Dispatcher:
    def __init__(self, runtime: DaskRuntime, workers: Workers, retries: int) -> None:
        self._runtime, self._workers, self._retries = runtime, workers, retries
        self.network: Network
        self.channels: dict[str, Channel] = {}  # by node
        self.submissions: dict[int, Submission] = {}  # by serial
        self.submission_of: dict[DaskJob, Submission] = {}
        self.serial = 0
        # By data set, or by the job of an output that went down with its node: a future a node.
        self._copies: dict[str | DaskJob, dict[str, Any]] = {}
        self._homes: dict[Any, str] = {}  # the node to which each of those futures was sent

    def place(self, replicas: Mapping[str, Sequence[str]]) -> None:
        for name, nodes in replicas.items():
            for node in nodes:
                if node in self.channels:
                    self._upload(name, self._runtime.data[name], node)

    def placing(self) -> bool:
        return not all(f.done() for copies in self._copies.values() for f in copies.values())

    def replicas(self, data: str) -> list[str]:
        return [node for node in self._copies.get(data, ()) if self._runtime.nodes[node].up]

    def forget_dropped_copies(self) -> None:
        """Every few seconds, Dask drops all but one copy of a value that no task is waiting for."""
        shared = {
            name: copies
            for name, copies in self._copies.items()
            if isinstance(name, str) and len(set(copies.values())) < len(copies)
        }
        if not shared:
            return
        holders = self._workers.holders([f for own in shared.values() for f in own.values()])
        for name, copies in shared.items():
            for node, future in list(copies.items()):
                held, channel = holders.get(future.key), self.channels[node]
                due = any(name in each.job.task.data for each in channel.waiting)
                if held and channel.agent.address not in held and not due:
                    del copies[node]

    def send(self) -> None:
        """Hand over what can be. A request follows its parents', so none waits for ever."""
        moved = True
        while moved:
            moved = False
            for node, channel in self.channels.items():
                worker, held = self._runtime.nodes[node], len(channel.waiting)
                job = next(itertools.islice(worker.queue, held, None), None)
                if (
                    job
                    and held < _AHEAD + worker.room.processes + worker.room.supervisors
                    and all(p.done or p in self.submission_of for p in job.parents)
                ):
                    self._send(job, worker, channel, self._runtime.now_s)
                    moved = True

    def matches_queues(self) -> bool:
        """Whether the requests that wait at each agent are still the head of its queue."""
        for node, channel in self.channels.items():
            head = itertools.islice(self._runtime.nodes[node].queue, len(channel.waiting))
            sent = [(submission.job, submission.demands) for submission in channel.waiting]
            if sent != [(job, job.demands) for job in head]:
                return False
        return True

    def recall(self) -> None:
        """From every agent, because a request may rest on any other."""
        for channel in self.channels.values():
            channel.epoch, channel.turn = channel.epoch + 1, 0
            address, key = channel.agent.address, channel.agent.lease.key
            channel.recall = self._workers.submit(
                address, "recall", agent.recall, key, channel.epoch
            )

    def recalled(self, channel: Channel) -> None:
        self._workers.release(channel.recall)
        channel.recall = None
        while channel.waiting:
            self.drop(channel.waiting.pop())

    def abandon(self, node: str) -> None:
        """Forget a node that is down, and every output and copy that it held."""
        channel = self.channels.pop(node)
        for submission in channel.waiting:
            submission.job.suspect = True
        for submission in [t for t in self.submissions.values() if t.worker.name == node]:
            self.drop(submission)
        for future in filter(None, (channel.agent.lease, channel.recall)):
            self._workers.release(future)
        # The nodes that were to fetch a copy from there may not have done so yet.
        sent_there = {future for future, home in self._homes.items() if home == node}
        for copies in self._copies.values():
            for holder in [n for n, future in copies.items() if n == node or future in sent_there]:
                del copies[holder]
        for future in sent_there:
            del self._homes[future]
            self._workers.release(future)

    def drop(self, submission: Submission) -> None:
        del self.submissions[submission.serial], self.submission_of[submission.job]
        self._workers.release(submission.future)

    def free_outputs(self, job: DaskJob) -> None:
        """Free the outputs around `job` that nothing will read any more."""
        for other in (job, *job.parents):
            spent = other.done and all(child.done for child in other.consumers)
            spent = other.done if other.command else spent and not self._runtime.is_needed(other)
            if spent and other in self.submission_of:
                self.drop(self.submission_of[other])

    def fetch_s(self, job: DaskJob, node: str, now_s: float) -> float:
        submission = self.submission_of.get(job)
        if submission is not None and submission.worker.name == node:
            if job.started:
                return 0.0
            due = [submission.sent_s + submission.data_s]
            due += [
                max(submission.sent_s, p.end_s) + self._move_s(p, node)
                for p in submission.brought
                if p.done
            ]
            return max(0.0, max(due) - now_s)
        return max(
            [self._data_s(job, node), *(self._move_s(p, node) for p in job.parents if p.done)]
        )

    def delivered(self, submission: Submission, time_s: float) -> None:
        """Time the last input to set out, and compare that with an idle network."""
        legs = [(submission.sent_s, submission.data_s)]
        legs += [
            (max(submission.sent_s, p.end_s), self._move_s(p, submission.worker.name))
            for p in submission.brought
        ]
        left_s, alone_s = max(legs)
        submission.job.download_s = max(0.0, time_s - left_s)
        submission.job.slowdown = submission.job.download_s / alone_s if alone_s else nan

    def _move_s(self, parent: DaskJob, node: str) -> float:
        submission = self.submission_of.get(parent)
        source = None if submission is None else submission.worker.name
        return self.network.seconds(source, node, parent.output_bytes)

    def _data_s(self, job: DaskJob, node: str) -> float:
        for name, size in job.task.data.items():
            return self.network.seconds(self._nearest(name, node), node, size)
        return self.network.seconds(node, node, 0)

    def _nearest(self, name: str, node: str) -> str | None:
        holders, size = self.replicas(name), len(self._runtime.data[name])
        return min(holders, key=lambda at: self.network.seconds(at, node, size), default=None)

    def _upload(self, what: str | DaskJob, content: bytes, node: str) -> Any:
        copies = self._copies.setdefault(what, {})
        if node not in copies:
            address = self.channels[node].agent.address
            copies[node] = self._workers.submit(address, "data", bytes, content)
            self._homes[copies[node]] = node
        return copies[node]

    def _data(self, name: str, node: str) -> Any:
        """The future of the nearest copy, which Dask then copies to `node`."""
        source = self._nearest(name, node)
        if source is None:
            return self._upload(name, self._runtime.data[name], node)
        return self._copies[name].setdefault(node, self._copies[name][source])

    def _send(self, job: DaskJob, worker: Worker, channel: Channel, now_s: float) -> None:
        data_s = self._data_s(job, worker.name)
        futures = [self._data(name, worker.name) for name in job.task.data]
        local: list[int | None] = [None] * len(futures)
        brought = []
        for parent in job.parents:
            if job.command and parent.done:  # A command waits for its parents, but reads nothing.
                continue
            source = self.submission_of.get(parent)
            if source is not None and source.worker is worker and not parent.done:
                local.append(source.serial)
                continue
            local.append(None)
            brought.append(parent)
            if source is None:
                futures.append(
                    self._upload(parent, self._runtime.outputs[parent.task.id], worker.name)
                )
            else:
                futures.append(source.future)
        self.serial += 1
        ahead = [*(self.submission_of[other] for other in worker.running), *channel.waiting]
        request = Request(
            self.serial,
            channel.epoch,
            channel.turn,
            job.function,
            tuple(local),
            frozenset(other.serial for other in ahead),
            job.suspect,
            worker.holding(job),
            self._retries - job.losses,
            bool(job.command),
            job.repeats,
            self._runtime.keep_going,
        )
        label, handle = re.sub(r"\W", "_", job.task.kind)[:40], channel.agent
        future = self._workers.submit(
            handle.address, label, agent.run, handle.lease.key, pickle.dumps(request), *futures
        )
        self._workers.watch(future, handle.address, self.serial, job.kept and not job.command)
        submission = Submission(
            self.serial, job, worker, future, now_s, brought, data_s, job.demands
        )
        self.submissions[self.serial] = self.submission_of[job] = submission
        channel.waiting.append(submission)
        channel.turn += 1
