"""Pegasus DAX, the XML format, in versions 2 and 3."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from offload.errors import InputError
from offload.formats import limits
from offload.formats.resources import CORES, MEMORY
from offload.formats.tables.cells import quantity
from offload.formats.workflows.workflow import Step, Workflow, amount

# A sub-workflow is one task to the workflow that holds it.
_TASKS = ("job", "dag", "dax")
# The keys of the profiles in which Pegasus and HTCondor take a job's demands.
_CORES, _MEMORY = ("cores", "request_cpus"), ("memory", "request_memory")


def parse_dax(text: str, source: str) -> Workflow:
    """A runtime is a job's `runtime` attribute, or else its profile or metadata of that key."""
    jobs: list[Element] = []
    catalogue: dict[tuple[str, str | None], Element] = {}  # files and executables, by name
    edges: list[tuple[str, str]] = []
    depth = 0
    # The text is decoded already, so the encoding that it declares no longer applies.
    stream = io.StringIO(re.sub(r"\A\s*<\?xml[^>]*\?>", "", text))
    try:
        for event, element in iterparse(stream, events=("start", "end")):
            depth += 1 if event == "start" else -1
            limits.check(source, depth, limits.NESTING, "levels of nesting")
            if event == "start" and depth == 1 and _tag(element) != "adag":
                raise InputError(f"{source}: this XML is not DAX, whose root is <adag>")
            if event == "end" and depth == 1:
                if _tag(element) in _TASKS:
                    jobs.append(element)
                    limits.check(source, len(jobs), limits.TASKS, "tasks")
                elif _tag(element) in ("file", "executable"):
                    catalogue[_tag(element), element.get("name")] = element
                elif _tag(element) == "child":
                    child = _attribute(element, "ref", source)
                    parents = _children(element, "parent")
                    edges += [(_attribute(parent, "ref", source), child) for parent in parents]
                    element.clear()
    except DefusedXmlException:
        raise InputError(f"{source}: XML entities are never expanded; remove the DOCTYPE") from None
    except ParseError as error:
        raise InputError(f"{source}: not valid XML ({error})") from None
    return Workflow.build(source, [_step(job, catalogue, source) for job in jobs], edges)


def _step(job: Element, catalogue: Mapping[tuple[str, str | None], Element], source: str) -> Step:
    """What a job does not state may stand with its executable or its files."""
    task = _attribute(job, "id", source)
    places = job, catalogue.get(("executable", job.get("name")))
    runtime = _setting(["runtime"], *places)
    demands = {CORES: _setting(_CORES, *places), MEMORY: _bytes(_setting(_MEMORY, *places))}
    seconds = None if runtime is None else amount(runtime, source, f"the runtime of job {task!r}")
    step = Step(task, job.get("name") or job.get("file") or task, seconds, demands=demands)
    for uses in _children(job, "uses"):
        name = uses.get("file") or _attribute(uses, "name", source)
        stated = _setting(["size"], uses, catalogue.get(("file", name)))
        size = amount(stated or 0, source, f"the size of {name!r} in job {task!r}")
        link = uses.get("link", "").lower()
        if link in ("input", "inout"):
            step.inputs[name] = size
        if link in ("output", "inout"):
            step.outputs[name] = size
    return step


def _bytes(memory: str | None) -> object:
    """A bare number counts MB, and each unit is 1,024 of the one before, as in HTCondor."""
    match quantity((memory or "").strip(), ".", "size", binary=True):
        case (number, None):
            return number * 2**20
        case (number, "size"):
            return number
    return memory


def _setting(keys: Sequence[str], *elements: Element | None) -> str | None:
    """From the first element that has one of `keys`, as an attribute, a profile or metadata."""
    for element in (element for element in elements if element is not None):
        notes = _children(element, "profile") + _children(element, "metadata")
        for key in keys:
            texts = (note.text for note in notes if note.get("key") == key)
            if (value := element.get(key, next(texts, None))) is not None:
                return value
    return None


def _attribute(element: Element, name: str, source: str) -> str:
    if not (value := element.get(name)):
        raise InputError(f"{source}: a <{_tag(element)}> has no {name!r} attribute")
    return value


def _children(element: Element, tag: str) -> list[Element]:
    return [child for child in element if _tag(child) == tag]


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]
