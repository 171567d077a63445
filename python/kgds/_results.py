"""Runs and sweeps, as their files hold them."""

import copy
import csv
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from . import _datasets, _program, _settings
from ._errors import InputError
from ._pictures import curves, plot

# Each group, and what `info` calls the number of its rows.
ROWS = {"series": "rows", "fields": "snapshots", "spectra": "spectra", "histograms": "histograms"}
AXES = ("t", "x", "y", "z", "k", "bin")
SUMMARY = "summary.csv"


class _Result:
    path: Path

    def _stored(self, name: str) -> xr.Dataset:
        """A group as it is in the files, before xarray adds its cache and its room for edits."""
        raise NotImplementedError

    def _group(self, name: str) -> xr.Dataset:
        return xr.open_dataset(self, engine="kgds", group=name)

    @property
    def series(self) -> xr.Dataset:
        """The energies, the errors and each field's statistics, against t."""
        return self._group("series")

    @property
    def fields(self) -> xr.Dataset:
        """The snapshots, against t, z, y and x."""
        return self._group("fields")

    @property
    def spectra(self) -> xr.Dataset:
        """Against t and k, with a and H. It is empty without spectrum_every or gravitational_waves."""
        return self._group("spectra")

    @property
    def histograms(self) -> xr.Dataset:
        """Against t and bin, at the times of the spectra."""
        return self._group("histograms")

    def plot(self, kind: str | Sequence[str] | None = None, **options: Any) -> Any:
        """Draws it, as a `Picture` or with `ax` on matplotlib's axes; `kgds.plot` has the rest."""
        return plot(self, kind=kind, **options)

    def curves(self, kind: str | Sequence[str] | None = None, **options: Any) -> xr.Dataset:
        """The numbers behind what `plot` draws; see `kgds.curves`."""
        return curves(self, kind=kind, **options)

    def __fspath__(self) -> str:
        return str(self.path)


class Run(_Result):
    """A run's file. Each attribute shows the rows written by the time that it is taken."""

    __module__ = "kgds"

    def __init__(self, path: str | os.PathLike[str], timings: Mapping[str, Any] | None = None):
        self.path = Path(path).expanduser().absolute()
        self._stamp: tuple[Any, ...] | None = None
        self._info: dict[str, Any] = {}
        self._groups: dict[str, xr.Dataset] = {}
        self._look()
        self._info = {**(timings or {}), **self._info}

    def _look(self) -> dict[str, Any]:
        """What the program finds in the file, which also tells which rows can be trusted."""
        try:
            found = self.path.stat()
            times = (found.st_mtime_ns, found.st_ctime_ns)
            stamp = (_datasets.run_id(self.path), found.st_size, *times)
        except OSError:
            stamp = None
        if stamp is None or stamp != self._stamp or self._info["live"]:
            self._info = _program.call(["info", "--json", "--", str(self.path)])
            self._stamp, self._groups = stamp, {}
        return self._info

    @property
    def summary(self) -> dict[str, Any]:
        """The status, how far it has come and its largest errors."""
        return {key: value for key, value in self._look().items() if key != "config"}

    @property
    def config(self) -> dict[str, Any]:
        """Every setting. `kgds.run(**config)` repeats the run."""
        return copy.deepcopy(dict(self._look()["config"]))

    def _stored(self, name: str) -> xr.Dataset:
        info = self._look()
        if name not in self._groups:
            self._groups[name] = _datasets.open_group(self.path, name, info[ROWS[name]], info)
        return self._groups[name].copy()

    def __repr__(self) -> str:
        status = "killed" if self._info["status"] == "running" else self._info["status"]
        status = "running" if self._info["live"] else status
        return f"<kgds.Run {self.path}: {status} at t = {self._info['t']:.12g}>"


def _parameters(config: Mapping[str, Any], names_mass: bool) -> Iterator[tuple[str, Any]]:
    """Each setting that a sweep can vary, under the name of its dimension."""
    for key, row in _settings.declared().items():
        value = config.get(key)
        if row["kind"] == "Table":
            for name, member in (value or {}).items():
                is_free = key == "set" and name not in AXES and name not in _settings.declared()
                yield name if is_free else f"{key}_{name}", member
        elif value is None or row["kind"] not in ("Parameter", "Axes"):
            continue
        elif isinstance(value, list):
            sizes = "x".join(f"{size:.15g}" for size in value)
            if key == "grid":
                yield key, sizes.removesuffix("x1").removesuffix("x1")
            else:
                plain = [value[0], *(value[0] if count > 1 else 1 for count in config["grid"][1:])]
                yield key, value[0] if value == plain or len(set(value)) == 1 else sizes
        elif key == "mass_squared" and names_mass and value != "none":
            yield "mass", value**0.5
        else:
            yield key, value


def _short_names(tables: list[Any]) -> list[Any]:
    """The name of each table's file, with a number where different ones share a name."""
    names: dict[Any, Any] = {None: None}
    for text in tables:
        if text not in names:
            origin = text.partition("\n")[0]
            name = Path(origin.removeprefix("# from ")).name if origin.startswith("#") else "rows"
            names[text] = f"{name}#{len(names)}" if name in names.values() else name
    return [names[text] for text in tables]


def _coordinate(values: list[Any]) -> list[Any]:
    """Numbers if all of them are, as forms and formulas can be, and otherwise text."""
    for kind in (int, float):
        try:
            return [kind(str(value)) for value in values]
        except ValueError:
            continue
    return ["none" if value is None else str(value) for value in values]


def _exactly(values: list[Any]) -> Any:
    """NumPy would round a mix of small and very large seeds to reals."""
    is_large = all(isinstance(value, int) for value in values) and max(values) >= 2**63
    return np.array(values, np.uint64) if is_large else values


class Sweep(_Result):
    """A sweep's folder. Its Datasets have a dimension for each parameter that varies."""

    __module__ = "kgds"

    def __init__(self, path: str | os.PathLike[str], listed: Sequence[str] = ()) -> None:
        """Parameters that are `listed` get a dimension even with one value."""
        self.path = Path(path).expanduser().absolute()
        try:
            with (self.path / SUMMARY).open(newline="", encoding="utf-8-sig") as table:
                files = [self.path / row["file"] for row in csv.DictReader(table)]
        except (OSError, KeyError, ValueError, csv.Error):
            raise InputError(
                f"{self.path} has no {SUMMARY} of a sweep. Name a run's file, or a sweep's folder"
            ) from None
        self.runs = [Run(file) for file in files if file.exists()]
        """Those that have begun."""
        self._listed = listed

    @functools.cached_property
    def _places(self) -> tuple[dict[str, list[Any]], list[tuple[int, ...]]]:
        """The dimensions with their coordinates, and each run's index along them."""
        rows = [dict(_parameters(run.config, "mass" in self._listed)) for run in self.runs]
        coords: dict[str, list[Any]] = {}
        places: list[tuple[int, ...]] = [() for _ in rows]
        names = {name: None for row in rows for name in row}
        tables = {f"table_{name}" for run in self.runs for name in run.config["table"]}
        def precedence(name: str) -> tuple[bool, bool]:
            """What applies to only some runs, as `hubble` does, follows from another setting."""
            is_a_choice = _settings.declared().get(name, {}).get("default") == "none"
            is_blank = any(row.get(name, "none") in ("none", "auto") for row in rows)
            is_partial = is_blank and not is_a_choice
            return name not in self._listed, is_partial

        for name in sorted(names, key=precedence):
            values = [row.get(name) for row in rows]
            if name in tables:
                values = _short_names(values)
            values = _coordinate(values)
            distinct = list(dict.fromkeys(values))
            finer = [(*at, distinct.index(v)) for at, v in zip(places, values, strict=True)]
            # One that only follows from the others, as dt from a constant, tells no runs apart.
            if len(set(finer)) > len(set(places)) or (name in self._listed and len(distinct) == 1):
                coords[name], places = distinct, finer
        return coords, places

    @property
    def parameters(self) -> dict[str, list[Any]]:
        """The values along each dimension."""
        return dict(self._places[0])

    def _runs_at(self, chosen: Mapping[Any, Any]) -> Iterator[Run]:
        """The runs that have the `chosen` value of each parameter that has one."""
        coords, places = self._places
        for run, place in zip(self.runs, places, strict=True):
            own = {name: coords[name][at] for name, at in zip(coords, place, strict=True)}
            if all(np.isin(own[name], chosen[name]) for name in own if name in chosen):
                yield run

    @property
    def _coords(self) -> dict[str, Any]:
        return {name: _exactly(values) for name, values in self.parameters.items()}

    def _stored(self, name: str) -> xr.Dataset:
        runs = zip(self._places[1], self.runs, strict=True)
        groups = {place: run._stored(name) for place, run in runs}
        return _datasets.stack(groups, self._coords, self.path)

    @property
    def summary(self) -> xr.Dataset:
        """Each run's summary. One that has not begun is `pending`."""
        coords, places = self._places
        summaries = [run.summary for run in self.runs]
        shape, variables = [len(values) for values in coords.values()], {}
        for key in {key: None for summary in summaries for key in summary}:
            values = [summary.get(key) for summary in summaries]
            is_text = key == "message" or any(isinstance(value, str) for value in values)
            lacking = "pending" if key == "status" else None if is_text else np.nan
            table = np.full(shape, lacking, object if is_text else float)
            for place, value in zip(places, values, strict=True):
                table[place] = lacking if value is None else value
            variables[key] = ([*coords], table)
        return xr.Dataset(variables, self._coords)

    def __repr__(self) -> str:
        over = ", ".join(self.parameters) or "nothing"
        return f"<kgds.Sweep {self.path}: {len(self.runs)} runs, over {over}>"


def open(path: str | os.PathLike[str]) -> Any:
    """The `Run` in a file, or the `Sweep` in a folder: finished, stopped, killed or still going."""
    return Sweep(path) if Path(path).expanduser().is_dir() else Run(path)
