"""Keywords as the program's flags. The program declares the settings, and checks their values."""

import datetime
import functools
import os
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from . import _program
from ._errors import InputError, RunError

# The settings that may be arrays, or hold them.
OF_THE_START = ("phi", "psi", "value", "velocity")


@functools.cache
def declared() -> dict[str, dict[str, Any]]:
    """The program's table, by keyword."""
    return {row["name"].replace("-", "_"): row for row in _program.call(["settings"])["declared"]}


def written(config: Any) -> dict[str, str]:
    """What a config file sets, as unchecked text. A member of a table is `value.chi`."""
    return dict(_program.call(["settings", *flags({"config": config})])["written"])


def listing() -> str:
    """The table as help."""
    try:
        table = declared()
    except RunError as error:
        return f"The settings cannot be listed: {error}"
    lines, heading = [], None
    for keyword, row in table.items():
        if row["heading"] != heading:
            heading = row["heading"]
            lines += ["", f"{heading}:"]
        default = f" [default: {row['default']}]" if row["default"] else ""
        shown = keyword + "_" * (keyword == "lambda")
        lines += textwrap.wrap(
            row["help"] + default, 100, initial_indent=f"  {shown:22}", subsequent_indent=" " * 24
        )
    return "\n".join(lines)


def normalised(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that are None, and with `lambda_` as `lambda`."""
    named: dict[str, Any] = {}
    for keyword, value in settings.items():
        key = keyword.rstrip("_").replace("-", "_").lower()
        if key in ("json", "dry_run"):
            raise InputError(f"{key} changes what the program prints, and has no use here")
        if value is not None and named.setdefault(key, value) is not value:
            raise InputError(f"{key} is given twice. Leave one out")
    return named


def is_list(value: Any) -> bool:
    is_text = isinstance(value, str | bytes | os.PathLike | Mapping)
    return isinstance(value, Iterable) and not is_text and getattr(value, "ndim", 1) > 0


def text(key: str, value: Any) -> str:
    if getattr(value, "ndim", None) == 0:
        # NumPy prints a scalar with the digits of its own type.
        value = getattr(value, "values", value)[()]
    if isinstance(value, os.PathLike | bytes):
        return os.fsdecode(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()}s"
    if is_list(value) or isinstance(value, Mapping) or callable(value) or value is None:
        raise InputError(f"{key} takes a number or a string here, not a {type(value).__name__}")
    return str(value)


def _values(key: str, value: Any, kind: str, sweeps: bool) -> str:
    """One value, or a sweep's list. As in a config, a list of numbers for the axes is one value."""
    if not is_list(value):
        return text(key, value)
    items = list(value)
    if not items:
        raise InputError(f"{key} is an empty list. Give it a value, or leave it out")
    are_numbers = not any(isinstance(item, str) or is_list(item) for item in items)
    if kind == "Axes" and (not sweeps or (are_numbers and isinstance(value, list | tuple))):
        axes = [text(key, item) for item in items]
        sizes, joined = set(axes) - {"1"} if key == "grid" else set(axes), "x".join(axes)
        if sweeps and isinstance(value, list) and len(sizes) > 1:
            remedy = f"Write a tuple to say so, or {axes} to run each"
            _program.warn(f"{key}={value} is one value, {joined}. {remedy}")
        return joined
    if not sweeps and key.partition(".")[0] in OF_THE_START:
        raise InputError(f"{key} takes one array, and only in kgds.run or kgds.sweep")
    if not sweeps or kind not in ("Parameter", "Axes", "Table"):
        hint = ". kgds.sweep runs a list of them" * (kind in ("Parameter", "Table"))
        raise InputError(f"{key} takes one value{hint}")
    return ",".join(_values(key, item, kind, False) for item in items)


def flags(settings: Mapping[str, Any], *, sweeps: bool = False) -> list[str]:
    arguments = []
    for key, value in settings.items():
        flag = "--" + key.replace("_", "-")
        # The program answers an unknown name with the nearest that it knows.
        kind = declared().get(key, {}).get("kind", "Single")
        if kind == "Switch":
            if value not in (True, False):
                raise InputError(f"{key} = {value!r}: expected True or False")
            arguments += [flag] * bool(value)
        elif kind == "Table" and isinstance(value, Mapping):
            for name, member in value.items():
                arguments.append(f"{flag}={name}={_values(f'{key}.{name}', member, kind, sweeps)}")
        elif kind in ("Table", "Repeated") and is_list(value):
            items = [text(key, item) for item in value]
            # No flag at all would keep the terms of a config or a parent.
            arguments += [f"{flag}={item}" for item in items or ["none"] * (key == "term")]
        else:
            arguments.append(f"{flag}={_values(key, value, kind, sweeps)}")
    return arguments
