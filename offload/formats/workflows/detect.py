"""Telling the formats apart by their content, whatever the file is called."""

import os
import re
from pathlib import Path
from typing import Literal

from offload.errors import InputError
from offload.formats import limits
from offload.formats.text import decode, read_bytes, read_start
from offload.formats.workflows.dax import parse_dax
from offload.formats.workflows.dot import START, parse_dot
from offload.formats.workflows.wfformat import parse_wfformat
from offload.formats.workflows.workflow import Workflow

Format = Literal["wfformat", "dax", "dot", "jobshop", "psplib", "table"]

_PSPLIB = re.compile(
    r"(^|\r)[ \t]*(file\s+with\s+basedata\s*:|jobs\s*\(incl\.\s*supersource"
    r"|precedence\s+relations:)",
    re.MULTILINE | re.IGNORECASE,
)


def detect_format(path: str | os.PathLike[str]) -> Format:
    """The format of a file that describes work to plan."""
    if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
        # Looking into a pipe would use it up.
        return "table"
    return format_of(read_start(path))


def read_workflow(path: str | os.PathLike[str]) -> Workflow:
    """Read a WfFormat or DAX file, or Snakemake's graph of jobs."""
    return parse_workflow(read_bytes(path, limits.WORKFLOW_BYTES), os.fspath(path))


def parse_workflow(data: bytes, source: str) -> Workflow:
    """Like `read_workflow`, for bytes that came from the file named `source`."""
    limits.check(source, len(data), limits.WORKFLOW_BYTES, "bytes")
    text = decode(data, source)
    match format_of(text):
        case "wfformat":
            return parse_wfformat(text, source)
        case "dax":
            return parse_dax(text, source)
        case "dot":
            return parse_dot(text, source)
    raise InputError(f"{source}: this is not WfFormat (JSON), DAX (XML) or Snakemake's graph (DOT)")


def format_of(text: str) -> Format:
    if re.match(r'(\s*+(//|#|/\*).*+)*+\s*(\{|\[\s*[\[\]{"0-9])', text):
        return "wfformat"
    if re.match(r"\s*<", text):
        return "dax"
    if _PSPLIB.search(text, 0, 4096):
        return "psplib"
    if START.search(text, 0, 4096):
        return "dot"
    if re.match(r"(\s*+#.*+)*+\s*[0-9]+[ \t]+[0-9]+([ \t]+[0-9.,]+)?[ \t]*([#\r\n]|$)", text):
        return "jobshop"
    return "table"
