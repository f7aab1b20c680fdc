"""The library's messages name Python arguments. On the command line they name flags."""

import ast
import re

# Each argument's flag; and the flag that is repeated, where the argument is a list or a mapping.
_FLAGS = {"forecaster": "model"} | {
    name: name
    for name in [
        "decimal",
        "draws",
        "ignore",
        "kind",
        "load",
        "nodes",
        "rename",
        "speeds",
        "success",
        "temperature",
        "time",
    ]
}
_REPEATED = {"categories": "category", "nodes": "node", "predictors": "predictor", "units": "unit"}
_ARGUMENT = re.compile(rf"`({'|'.join(_FLAGS | _REPEATED)})(?:=([^`]+))?`")


def with_flags(message: object) -> str:
    """`rename={"host": "node"}` in backticks becomes --rename host=node."""
    return _ARGUMENT.sub(_flag, str(message))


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
    return f"--{_FLAGS.get(name) or _REPEATED[name]} {value}".rstrip()
