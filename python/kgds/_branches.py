"""Tells the keywords that change a branch from those that only repeat a config."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import _settings
from ._errors import InputError
from ._results import Run

# What the config of a branch records of its start. The program takes these from a file alone.
LINEAGE = ("parent", "parent_grid", "origin")
# Keywords are a whole config if they have this share of the parent's keys, initial data apart.
WHOLE = 0.75


def _is_whole(settings: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    declared = _settings.declared()
    initial = declared["phi"]["heading"]
    keys = [key for key in stored if key in declared and declared[key]["heading"] != initial]
    return "origin" in settings or sum(key in settings for key in keys) >= WHOLE * len(keys)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(one)}" for key, one in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.tolist())


@contextlib.contextmanager
def changes(run: str | os.PathLike[str], settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """`settings`, with what a whole config repeats moved into a config file.

    The program obeys any flag, but lets a file repeat the parent's first H and its initial data.
    """
    stored = (run if isinstance(run, Run) else Run(run)).config
    if not _is_whole(settings, stored):
        yield settings
        return
    if "config" in settings:
        raise InputError("the keywords are a whole config, and config names another. Give one")
    repeated = {
        key: value if key in LINEAGE else stored[key]
        for key, value in settings.items()
        if key in LINEAGE or (key in stored and np.array_equal(value, stored[key]))
    }
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "config.toml")
        lines = (f"{key} = {_toml(value)}\n" for key, value in repeated.items())
        path.write_text("".join(lines), encoding="utf-8")
        yield {key: settings[key] for key in settings if key not in repeated} | {"config": path}
