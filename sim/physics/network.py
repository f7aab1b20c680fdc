"""A tree of full-duplex links whose bandwidth is shared max-min fairly."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import simpy

from sim.spec.testbed import Uplink

BYTES_PER_MBIT = 1e6 / 8


class Link:
    """One direction of an uplink. It is crowded while `demand` is above `capacity`."""

    __slots__ = ("capacity", "demand", "flows", "latency_s")

    def __init__(self, uplink: Uplink) -> None:
        self.capacity = uplink.bandwidth_mbit * BYTES_PER_MBIT
        self.latency_s = uplink.latency_ms / 1000
        self.flows: dict[Flow, None] = {}  # a set that keeps its order, so that runs repeat
        self.demand = 0.0  # what its flows would take if each had its route to itself


@dataclass(frozen=True, slots=True)
class Route:
    links: list[Link]
    latency_s: float
    capacity: float  # of its narrowest link, in bytes a second

    def seconds(self, size: float) -> float:
        """How long `size` bytes take with the route to themselves."""
        return self.latency_s + size / self.capacity


class Flow:
    """Bytes on their way. `left` is what remained at the time `since`."""

    __slots__ = ("free", "left", "rate", "route", "since", "size", "timer")

    def __init__(self, route: Route, size: float, now: float) -> None:
        self.route, self.size, self.left, self.since, self.rate = route, size, size, now, 0.0
        self.free = False  # whether none of its links is crowded, and `timer` is its delivery
        self.timer: simpy.Event | None = None

    def left_at(self, now: float) -> float:
        return max(0.0, self.left - self.rate * (now - self.since))


class Network:
    """Carries flows, and calls `deliver` with each, a route's latency after its last byte left.

    Flows joined by crowded links share one timer, set for the first of them to end. Any other flow
    runs at its route's capacity, needs only its delivery, and leaves its links then or when one of
    them becomes crowded after its last byte.
    SimPy cannot withdraw a timeout, so one that is no longer its flow's `timer` is ignored.
    """

    def __init__(
        self, env: simpy.Environment, uplinks: Mapping[str, Uplink], deliver: Callable[[Any], None]
    ) -> None:
        self._env, self._deliver = env, deliver
        self._via = {name: uplink.via for name, uplink in uplinks.items()}
        self._up = {name: Link(uplink) for name, uplink in uplinks.items()}
        self._down = {name: Link(uplink) for name, uplink in uplinks.items()}
        self._routes: dict[tuple[str, str], Route] = {}
        self._changed: dict[Link, None] = {}
        self.carried_bytes = 0.0

    def route(self, source: str, target: str) -> Route:
        if route := self._routes.get((source, target)):
            return route
        if source != target and self._via[source] == self._via[target]:
            links = [self._up[source], self._down[target]]
        else:
            rising, falling = self._path(source), self._path(target)
            links = [self._up[name] for name in rising if name not in falling]
            links += [self._down[name] for name in falling if name not in rising]
        latency_s, capacity = 0.0, inf
        for link in links:
            latency_s += link.latency_s
            capacity = min(capacity, link.capacity)
        route = self._routes[source, target] = Route(links, latency_s, capacity)
        return route

    def start(self, flow: Flow) -> None:
        capacity, crowded = flow.route.capacity, False
        for link in flow.route.links:
            link.flows[flow] = None
            link.demand += capacity
            if link.demand > link.capacity:
                crowded = True
                self._touch(link)
        if not crowded:
            self._send_freely(flow)

    def cancel(self, flow: Flow) -> None:
        flow.timer = None
        self.carried_bytes += flow.size - flow.left_at(self._env.now)
        if any(flow in link.flows for link in flow.route.links):
            self._leave(flow)

    def _path(self, host: str) -> list[str]:
        path = [host]
        while (via := self._via[path[-1]]) is not None:
            path.append(via)
        return path

    def _send_freely(self, flow: Flow) -> None:
        route = flow.route
        flow.free, flow.rate = True, route.capacity
        flow.timer = timer = simpy.Timeout(self._env, flow.left / flow.rate + route.latency_s, flow)
        timer.callbacks.append(self._arrived)

    def _leave(self, flow: Flow) -> None:
        flow.free, flow.left, flow.rate = False, 0.0, 0.0
        capacity = flow.route.capacity
        for link in flow.route.links:
            if link.demand > link.capacity:
                self._touch(link)
            del link.flows[flow]
            link.demand = link.demand - capacity if link.flows else 0.0

    def _arrived(self, timer: Any) -> None:
        flow = timer.value
        if flow.timer is timer:
            if flow.free:
                self._leave(flow)
            flow.timer = None
            self.carried_bytes += flow.size
            self._deliver(flow)

    def _touch(self, link: Link) -> None:
        """Rates are worked out once for all that starts and ends at one instant."""
        if not self._changed:
            simpy.Timeout(self._env, 0).callbacks.append(self._settle)
        self._changed[link] = None

    def _settle(self, event: simpy.Event) -> None:
        now = self._env.now
        touched = dict.fromkeys(flow for link in self._changed for flow in link.flows)
        for flow in [flow for flow in touched if flow.free and not flow.left_at(now)]:
            self._leave(flow)
            del touched[flow]
        self._changed.clear()
        seen: set[Flow] = set()
        for first in touched:
            if first not in seen:
                flows = _joined(first)
                seen.update(flows)
                for flow in flows:
                    flow.left, flow.since, flow.free = flow.left_at(now), now, False
                self._send_together(flows)

    def _send_together(self, flows: list[Flow]) -> None:
        if len(flows) == 1:
            self._send_freely(flows[0])
            return
        _fill(flows)
        waits = [flow.left / flow.rate for flow in flows]
        soonest = min(waits)
        ending = [flow for flow, wait in zip(flows, waits, strict=True) if wait == soonest]
        timer = simpy.Timeout(self._env, soonest, ending)
        timer.callbacks.append(self._drained)
        for flow in flows:
            flow.timer = timer

    def _drained(self, timer: Any) -> None:
        for flow in timer.value:
            if flow.timer is timer:
                self._leave(flow)
                flow.timer = simpy.Timeout(self._env, flow.route.latency_s, flow)
                flow.timer.callbacks.append(self._arrived)


def _joined(first: Flow) -> list[Flow]:
    """The flows that crowded links join to one, in an order that repeats."""
    flows, seen, crossed = [first], {first}, set()
    for flow in flows:  # grows as it is walked
        for link in flow.route.links:
            if link.demand > link.capacity and link not in crossed:
                crossed.add(link)
                flows += [other for other in link.flows if other not in seen]
                seen.update(link.flows)
    return flows


def _fill(flows: list[Flow]) -> None:
    """Set max-min fair rates by progressive filling: the narrowest share is fixed first.

    Other flows on these links do not matter, since a link that is not crowded holds nobody back.
    """
    unset: dict[Link, dict[Flow, None]] = {}
    for flow in flows:
        for link in flow.route.links:
            unset.setdefault(link, {})[flow] = None
    spare = {link: link.capacity for link in unset}
    while unset:
        narrowest = min(unset, key=lambda link: spare[link] / len(unset[link]))
        rate = spare[narrowest] / len(unset[narrowest])
        for flow in list(unset[narrowest]):
            flow.rate = rate
            for link in flow.route.links:
                spare[link] -= rate
                del unset[link][flow]
                if not unset[link]:
                    del unset[link]
