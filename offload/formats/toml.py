"""Writing TOML, which the standard library only reads."""

import json
import os
import re
from collections.abc import Mapping
from typing import Any

from bsmrmr.files import write_whole


def write_toml(content: Mapping[str, Any], path: str | os.PathLike[str], comment: str) -> None:
    """`content` holds JSON values other than null. Its tables become sections."""
    head, sections = [f"# {line}" for line in comment.splitlines()], []
    for key, value in content.items():
        if isinstance(value, Mapping):
            sections += ["", f"[{key}]", *_pairs(value)]
        elif isinstance(value, list):
            sections += [line for entry in value for line in ("", f"[[{key}]]", *_pairs(entry))]
        else:
            head += _pairs({key: value})
    with write_whole(path) as stream:
        stream.write("\n".join([*head, *sections, ""]).encode())


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _inline(key)} = {_inline(value)}"
        for key, value in sorted(table.items(), key=lambda pair: pair[0] != "name")
    ]


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    # TOML writes the rest as JSON does, but for the one control character that JSON leaves bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
