"""A mapping given as `config`, which the program takes as it does a config file."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from . import _settings


def _toml(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        members = (f"{_toml(key, name)} = {_toml(key, one)}" for name, one in value.items())
        return "{" + ", ".join(members) + "}"
    if _settings.is_list(value):
        return "[" + ", ".join(_toml(key, item) for item in value) + "]"
    return json.dumps(_settings.text(key, value), ensure_ascii=False)


def _from_here(key: str, value: Any) -> Any:
    """A config file's paths count from its own folder, and these from the current one."""
    if key == "table" and isinstance(value, Mapping):
        return {name: _from_here("initial", member) for name, member in value.items()}
    if _settings.declared().get(key, {}).get("kind") != "Path":
        return value
    if _settings.is_list(value):
        return [_from_here(key, item) for item in value]
    text = _settings.text(key, value)
    names_no_file = text in ("none", "0") or "\n" in text
    is_a_dataset = key == "initial_momentum" and "." not in text
    return text if names_no_file or is_a_dataset else os.path.abspath(os.path.expanduser(text))


@contextlib.contextmanager
def in_a_file(settings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """`settings` under their usual names, with a file in place of any mapping for `config`."""
    named = _settings.normalised(settings)
    if not isinstance(named.get("config"), Mapping):
        yield named
        return
    config = _settings.normalised(named["config"])
    lines = [f"{key} = {_toml(key, _from_here(key, value))}\n" for key, value in config.items()]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "config.toml")
        path.write_text("".join(lines), encoding="utf-8")
        yield {**named, "config": path}
