"""Telling the formats apart by their content, whatever the file is called."""

import os
import re
from pathlib import Path
from typing import Literal

from offload.errors import InputError
from offload.formats import limits
from offload.formats.text import read_text, unpacked
from offload.formats.workflows.dax import parse_dax
from offload.formats.workflows.wfformat import parse_wfformat
from offload.formats.workflows.workflow import Workflow

Format = Literal["wfformat", "dax", "jobshop", "table"]


def detect_format(path: str | os.PathLike[str]) -> Format:
    """The format of a file that describes work to plan."""
    if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
        # Looking into a pipe would use it up.
        return "table"
    with unpacked(path) as stream:
        # The signs that matter are ASCII, so dropping the rest serves for every encoding.
        start = re.sub(rb"[\0\x80-\xff]", b"", stream.read(1 << 16)).decode()
    return _format(start)


def read_workflow(path: str | os.PathLike[str]) -> Workflow:
    """Read a WfFormat or DAX file."""
    text, source = read_text(path, limits.WORKFLOW_BYTES), os.fspath(path)
    match _format(text):
        case "wfformat":
            return parse_wfformat(text, source)
        case "dax":
            return parse_dax(text, source)
    raise InputError(f"{source}: this is neither WfFormat (JSON) nor DAX (XML)")


def _format(text: str) -> Format:
    if re.match(r'\s*(\{|\[\s*[\[\]{"0-9])', text):
        return "wfformat"
    if re.match(r"\s*<", text):
        return "dax"
    if re.match(r"(\s*+#.*+)*+\s*[0-9]+[ \t]+[0-9]+([ \t]+[0-9.,]+)?[ \t]*([#\r\n]|$)", text):
        return "jobshop"
    return "table"
