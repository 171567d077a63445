"""The program's pictures, and the numbers behind them."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from . import _axes, _curves, _program, _settings
from ._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

File = str | os.PathLike[str]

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
    for keyword, value in options.items():
        key = keyword.replace("_", "-")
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


def _written(runs: Sequence[File], options: Mapping[str, Any]) -> Path:
    if not runs:
        raise InputError("there is nothing to draw. Give a run, a sweep or a path")
    paths = [os.path.expanduser(run) for run in runs]
    drawn = _program.call(["plot", "--json", *_flags(options), "--", *paths])
    return Path(drawn["output"]).absolute()


def _figure(runs: Sequence[File], options: Mapping[str, Any]) -> Any:
    """The panels with their axes and numbers, as the program works them out."""
    for name in ("output", "dpi", "title"):
        if name in options:
            raise InputError(f"{name} applies to the program's own picture. Use matplotlib's here")
    with tempfile.TemporaryDirectory() as scratch:
        path = _written(runs, {"output": Path(scratch, "figure.json"), **options})
        return json.loads(path.read_bytes())


def plot(*runs: File, ax: "Axes | None" = None, **options: Any) -> Any:
    """Draws runs or sweeps, or their files, as `kgds-gpu plot` does, and returns the `Picture`.

    The options are that command's: kind, series, x, y, time, field, slice, range, log, label, each,
    title, dpi, and output with force for a .png, .svg, .pdf, .gif or .csv file.

    With `ax`, it draws one panel of curves, or a slice, map or projection, on matplotlib's axes.
    It then returns the artists: the lines and then their bands, or the image.

    >>> kgds.plot(run, kind=["errors", "gw"], time=[80, 300])
    >>> kgds.plot(run, kind="gw", ax=plt.gca())
    """
    options = _settings.normalised(options)
    if ax is not None:
        return _axes.draw(_figure(runs, options), ax)
    with tempfile.TemporaryDirectory() as scratch:
        is_kept = "output" in options
        if not is_kept:
            options = {"output": Path(scratch, "picture.png"), "dpi": INLINE_DPI, **options}
        path = _written(runs, options)
        return Picture(path.read_bytes(), path.suffix, path if is_kept else None)


def curves(*runs: File, **options: Any) -> xr.Dataset:
    """The numbers behind the curves that `plot` draws with these options, none left out.

    `y` and its `spread` over the seeds lie along `curve` and `point`, as does the coordinate `x`.
    Each curve has a `label` and a `panel`, any parameter that sets it apart, and for a spectrum
    `t`, `scale_factor` and `hubble`. `sel` takes any of those.

    >>> waves = kgds.curves(seeds, kind="gw").squeeze()
    >>> plt.loglog(waves.x / (waves.scale_factor * waves.hubble), waves.y)
    """
    return _curves.dataset(_figure(runs, _settings.normalised(options)))
