"""WfFormat, the JSON format of WfCommons, in versions 1.0 to 1.5."""

from __future__ import annotations

import json
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.formats import limits
from offload.formats.resources import CORES, MEMORY
from offload.formats.workflows.workflow import Step, Workflow, amount

_VERSIONS = ("1.0", "1.1", "1.2", "1.3", "1.4", "1.5")
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)

Object = dict[str, Any]


def parse_wfformat(text: str, source: str) -> Workflow:
    """The layout is recognised by its keys, as files often claim a neighbouring version."""
    workflow = _workflow(text, source)
    if "specification" in workflow:
        return _split_layout(workflow, source)
    return _flat_layout(workflow, source)


def parse_machines(text: str, source: str) -> pd.DataFrame:
    """The cores and the memory of the machines that a run lists, indexed by their names."""
    workflow = _workflow(text, source)
    run = workflow["execution"] if isinstance(workflow.get("execution"), dict) else workflow
    machines = {}
    for machine in _objects(run, "machines", source):
        name = _identifier(machine, "nodeName", source)
        cpu = machine["cpu"] if isinstance(machine.get("cpu"), dict) else {}
        cores = _figure(cpu, source, f"the cores of machine {name!r}", "coreCount", "count")
        machines[name] = cores or None, _memory(machine, source, f"machine {name!r}")
    limits.check(source, len(machines), limits.NODES, "machines")
    frame = pd.DataFrame(list(machines.values()), list(machines), [CORES, MEMORY], dtype=float)
    return frame.dropna(axis=1, how="all")


def _workflow(text: str, source: str) -> Object:
    document = _load(text, source)
    if isinstance(document, dict) and {"nodes", "links"} <= document.keys():
        raise InputError(f"{source}: Snakemake's D3 graph lacks some edges; give its DOT graph")
    if not isinstance(document, dict) or not isinstance(document.get("workflow"), dict):
        raise InputError(f'{source}: this JSON is not WfFormat, which has an object "workflow"')
    version = str(document.get("schemaVersion", _VERSIONS[-1]))
    if version not in _VERSIONS:
        warnings.warn(f"{source}: WfFormat {version} is read as if it were 1.5", stacklevel=2)
    return dict(document["workflow"])


def _load(text: str, source: str) -> Any:
    signs = np.frombuffer(_STRING.sub("", text).encode(), dtype=np.uint8)
    brackets = signs[np.isin(signs, list(b"[]{}"))]
    depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0)
    limits.check(source, int(depth), limits.NESTING, "levels of nesting")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{source}, {place}: not valid JSON ({error.msg})") from None
    except ValueError:
        raise InputError(f"{source}: a number in it has thousands of digits") from None


def _flat_layout(workflow: Object, source: str) -> Workflow:
    """Up to 1.4 a task holds its own files and runtime, and is referred to by its name."""
    entries = _objects(workflow, "jobs" if "jobs" in workflow else "tasks", source)
    limits.check(source, len(entries), limits.TASKS, "tasks")
    names = [_identifier(entry, "name", source) for entry in entries]
    ids = [str(entry.get("id", name)) for entry, name in zip(entries, names, strict=True)]
    # Some writers use the name for the kind, and refer to tasks by id.
    tasks = names if len(set(names)) == len(names) else ids
    aliases = dict(zip(ids, tasks, strict=True)) | {task: task for task in tasks}
    steps = []
    for task, kind, entry in zip(tasks, _kinds(entries, entries), entries, strict=True):
        step = _step(task, kind, entry, source)
        for file in _objects(entry, "files", source):
            name = f"{file.get('path', '')}{_identifier(file, 'name', source)}"
            side = step.inputs if str(file.get("link")).lower() == "input" else step.outputs
            side[name] = _size(file, name, source)
        steps.append(step)
    edges = [(aliases.get(a, a), aliases.get(b, b)) for a, b in _edges(tasks, entries, source)]
    return Workflow.build(source, steps, edges)


def _split_layout(workflow: Object, source: str) -> Workflow:
    """From 1.5 the specification stands apart from the execution, which may be absent."""
    specification, execution = workflow["specification"], workflow.get("execution") or {}
    if not isinstance(specification, dict) or not isinstance(execution, dict):
        raise InputError(f'{source}: "specification" and "execution" must be objects')
    entries = _objects(specification, "tasks", source)
    limits.check(source, len(entries), limits.TASKS, "tasks")
    files = {_identifier(f, "id", source): f for f in _objects(specification, "files", source)}
    sizes = {name: _size(file, name, source) for name, file in files.items()}
    runs = {_identifier(run, "id", source): run for run in _objects(execution, "tasks", source)}
    tasks = [_identifier(entry, "id", source) for entry in entries]
    steps = []
    kinds = _kinds(entries, [runs.get(task, {}) for task in tasks])
    for task, kind, entry in zip(tasks, kinds, entries, strict=True):
        steps.append(step := _step(task, kind, runs.get(task, {}), source))
        for side, own in (("inputFiles", step.inputs), ("outputFiles", step.outputs)):
            own.update({name: sizes.get(name, 0.0) for name in _names(entry, side, task, source)})
    return Workflow.build(source, steps, _edges(tasks, entries, source))


def _edges(tasks: list[str], entries: list[Object], source: str) -> list[tuple[str, str]]:
    """Either end may state an edge: some files leave every `children` empty."""
    edges = []
    for task, entry in zip(tasks, entries, strict=True):
        edges += [(parent, task) for parent in _names(entry, "parents", task, source)]
        edges += [(task, child) for child in _names(entry, "children", task, source)]
    return edges


def _kinds(entries: list[Object], runs: list[Object]) -> list[str]:
    """The category, or the name without its number. If none of those repeats, the program."""
    names = (str(entry.get("category") or entry.get("name") or entry["id"]) for entry in entries)
    kinds = [re.sub(r"_(ID[0-9]+|[0-9]{6,})$", "", name) for name in names]
    commands = [run.get("command") for run in runs]
    programs = [c.get("program") if isinstance(c, dict) else None for c in commands]
    # Nextflow's runs hold a whole script there.
    named = [p for p in programs if isinstance(p, str) and re.fullmatch(r"\S+", p)]
    unnamed = not any(entry.get("category") for entry in entries)
    if unnamed and len(set(kinds)) == len(kinds) == len(named) > len(set(named)):
        return named
    return kinds


def _step(task: str, kind: str, run: Object, source: str) -> Step:
    memory = _memory(run, source, f"task {task!r}")
    machine = run.get("machine") or run.get("machines")
    machine = "+".join(map(str, machine)) if isinstance(machine, list) else machine and str(machine)
    seconds = _figure(run, source, f"the runtime of task {task!r}", "runtimeInSeconds", "runtime")
    demands = {CORES: run.get("coreCount") or run.get("cores"), MEMORY: memory}
    return Step(task, kind, seconds, machine=machine or None, memory_bytes=memory, demands=demands)


def _memory(entry: Object, source: str, whose: str) -> float | None:
    """Before 1.4 it is in kB, of 1,000 bytes in WfCommons' own migration. 0 was not measured."""
    what = f"the memory of {whose}"
    in_bytes = _figure(entry, source, what, "memoryInBytes")
    return in_bytes or 1000 * (_figure(entry, source, what, "memory") or 0) or None


def _figure(entry: Object, source: str, what: str, *keys: str) -> float | None:
    value = next((entry[key] for key in keys if entry.get(key) is not None), None)
    return None if value is None else amount(value, source, what)


def _size(file: Object, name: str, source: str) -> float:
    # `size` is in bytes too: WfCommons' own migration renames it without converting it.
    value = file.get("sizeInBytes", file.get("size"))
    return 0.0 if value is None else amount(value, source, f"the size of file {name!r}")


def _objects(parent: Object, key: str, source: str) -> list[Object]:
    items = parent.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f'{source}: "{key}" must be a list of objects')
    return items


def _names(entry: Object, key: str, task: str, source: str) -> list[str]:
    items = entry.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, str | int) for item in items):
        raise InputError(f'{source}: "{key}" of task {task!r} must be a list of ids')
    return [str(item) for item in items]


def _identifier(entry: Object, key: str, source: str) -> str:
    if not isinstance(entry.get(key), str | int):
        raise InputError(f'{source}: no "{key}" in {json.dumps(entry)[:80]}')
    return str(entry[key])
