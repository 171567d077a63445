"""The program's pictures."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import _program, _settings
from ._errors import InputError

INLINE_DPI = 96


class Picture:
    """The bytes of a picture's file, as `data`. A notebook shows it."""

    __module__ = "kgds"

    def __init__(self, data: bytes, suffix: str, path: Path | None) -> None:
        self.data, self.path, self._suffix = data, path, suffix.lower()

    def _repr_png_(self) -> bytes | None:
        return self.data if self._suffix == ".png" else None

    def _repr_svg_(self) -> str | None:
        return self.data.decode() if self._suffix == ".svg" else None

    def __repr__(self) -> str:
        where = self.path or "shown by a notebook; plot(output='name.png') writes a file"
        return f"<kgds.Picture: {where}>"


def _flags(options: Mapping[str, Any]) -> list[str]:
    arguments = []
    for key, value in options.items():
        if isinstance(value, bool):
            arguments += [f"--{key}"] * value
            continue
        if isinstance(value, Mapping):
            value = [f"{axis}={_settings.text(key, at)}" for axis, at in value.items()]
        items = [_settings.text(key, x) for x in (value if _settings.is_list(value) else [value])]
        arguments += [
            f"--{key}={item}" for item in (items if key == "label" else [",".join(items)])
        ]
    return arguments


def plot(*runs: str | os.PathLike[str], **options: Any) -> Picture:
    """Draws runs or sweeps, or their files, as `kgds-gpu plot` does.

    The options are that command's: kind, series, x, y, time, field, slice, range, label, each,
    title, dpi, and output with force for a .png, .svg, .pdf or .gif file.

    >>> kgds.plot(run, kind=["errors", "gw"], time=[80, 300])
    """
    if not runs:
        raise InputError("there is nothing to draw. Give a run, a sweep or a path")
    options = _settings.normalised(options)
    with tempfile.TemporaryDirectory() as scratch:
        is_kept = "output" in options
        if not is_kept:
            options = {"output": Path(scratch, "picture.png"), "dpi": INLINE_DPI, **options}
        paths = [os.path.expanduser(run) for run in runs]
        drawn = _program.call(["plot", "--json", *_flags(options), "--", *paths])
        path = Path(drawn["output"]).absolute()
        return Picture(path.read_bytes(), path.suffix, path if is_kept else None)
