"""The library's messages name Python arguments. On the command line they name flags."""

import ast
import re

# Arguments whose flag has the same name, or another one.
_SAME = "cluster|decimal|draws|ignore|kind|load|nodes|rename|speeds|success|temperature|time"
_RENAMED = {
    "forecaster": "model",
    "categories": "category",
    "predictors": "predictor",
    "units": "unit",
}
# A list of nodes is a log's, and gives one --node for each. A text of nodes is a plan's --nodes.
_REPEATED = _RENAMED | {"nodes": "node"}
_ARGUMENT = re.compile(rf"`({_SAME}|{'|'.join(_RENAMED)})(?:=([^`]+))?`")
_CAPACITIES = {"`capacities['cores']`": "--cores", "`capacities['memory_bytes']`": "--memory"}


def with_flags(message: object) -> str:
    """`rename={"host": "node"}` in backticks becomes --rename host=node."""
    text = _ARGUMENT.sub(_flag, str(message))
    return re.sub("`[^`]*`", lambda found: _CAPACITIES.get(found[0], found[0]), text)


def _flag(found: re.Match[str]) -> str:
    name, text = found.groups()
    try:
        value = ast.literal_eval(text) if text else ""
    except (ValueError, SyntaxError):
        value = text  # a placeholder, such as N
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    if isinstance(value, list):
        return " ".join(f"--{_REPEATED.get(name, name)} {item}" for item in value)
    return f"--{_RENAMED.get(name, name)} {value}".rstrip()
