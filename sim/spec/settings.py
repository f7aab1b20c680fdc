"""The base of every settings class, and errors that give the place and a suggestion."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from offload.errors import InputError, suggest

_UNITS = {
    "s": "seconds",
    "ms": "milliseconds",
    "c": "°C",
    "w": "watts",
    "mbit": "Mbit/s",
    "mib": "MiB",
    "mhz": "MHz",
    "percent": "percent",
    "bytes": "bytes",
}


class TestbedError(InputError):
    """A testbed or a workload that cannot be simulated."""

    __test__ = False  # pytest would collect it by its name


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_flags(cls, value: Any, info: ValidationInfo) -> Any:
        """Only `sharing` is true or false. Elsewhere pydantic would read `true` as 1."""
        if info.field_name == "sharing":
            if not isinstance(value, bool | None):
                raise ValueError(f"should be true or false, without quotes, not {value!r}")
        elif isinstance(value, bool):
            raise ValueError(f"should be a name or a number, not {str(value).lower()}")
        return value

    @classmethod
    def checked(cls, content: Any, source: str) -> Self:
        """Validate parsed content; `source` names its file in an error."""
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            # A misspelt key is also reported as a missing one, which says less.
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            parts = [source, _place(content, fault["loc"]), _explain(cls, fault)]
            raise TestbedError(": ".join(part for part in parts if part)) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some settings changed."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return self.checked(kept | changes, type(self).__name__)


def _place(content: Any, location: Sequence[int | str]) -> str:
    """Such as `nodes['pi-2'].heat.die_s`: entries go by their name, else by their number from 1."""
    place = ""
    for step in location:
        try:
            content = content[step]
        except (LookupError, TypeError):
            content = None
        if isinstance(step, str):
            place += f".{step}"
        elif isinstance(content, Mapping) and "name" in content:
            place += f"[{content['name']!r}]"
        else:
            place += f"[{step + 1}]"
    return place.lstrip(".")


def _explain(model: type[Settings], fault: Mapping[str, Any]) -> str:
    key = str(fault["loc"][-1]) if fault["loc"] else ""
    if fault["type"] == "extra_forbidden" and key in model.model_fields:
        return "this key belongs to the whole file; move it above the first [section]"
    if fault["type"] == "extra_forbidden":
        return f"unknown key; {nearest_key(key, _keys(model, fault['loc'][:-1]))}"
    if fault["type"] == "missing":
        return "this key is required"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if key == "version":
        return f"version {fault['input']!r} is not one that this fogcast reads; upgrade fogcast"
    message = re.sub(r"^Input should", "should", fault["msg"])
    if fault["type"] in ("float_parsing", "int_parsing"):
        unit = _UNITS.get(key.rpartition("_")[2])
        message = f"should be a bare number{f' in {unit}' if unit else ''}"
    value = fault["input"]
    return message if isinstance(value, Mapping | list | tuple) else f"{message}, not {value!r}"


def nearest_key(key: str, keys: Sequence[str]) -> str:
    for known in keys:
        stem, _, unit = known.rpartition("_")
        if unit in _UNITS and stem in (key, key.rpartition("_")[0]):
            return f"write {known!r}, with the value in {_UNITS[unit]}"
    return suggest(key, keys)


def _keys(model: type[Settings], location: Sequence[int | str]) -> list[str]:
    """The keys allowed at a location."""
    for step in location:
        if isinstance(step, str) and step in model.model_fields:
            model = _settings_in(model.model_fields[step].annotation) or model
    return list(model.model_fields)


def _settings_in(annotation: Any) -> type[Settings] | None:
    if arguments := get_args(annotation):
        return next(filter(None, map(_settings_in, arguments)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Settings) else None
