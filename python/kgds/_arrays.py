"""Arrays as initial data. They go to a netCDF file, which the program reads like any other."""

import contextlib
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from . import _program, _settings
from ._errors import InputError, RunError
from ._results import Run, Sweep
from ._settings import OF_THE_START

# What each table adds to the name of a field, to name its dataset.
ENDINGS = {"value": "", "velocity": "_momentum"}


def _is_array(value: Any, sweeps: bool) -> bool:
    """In a sweep, a Python list holds the values to run."""
    return _settings.is_list(value) and (hasattr(value, "ndim") or not sweeps)


def _field_names(settings: Mapping[str, Any]) -> list[str]:
    fields = settings.get("fields", [])
    names = fields if _settings.is_list(fields) else [fields]
    return " ".join(map(str, names)).replace(",", " ").split()


def _add_from_config(settings: dict[str, Any]) -> None:
    """An initial file would displace the config's formulas, so they join the keywords."""
    written = _settings.written(settings["config"])
    for key in written.keys() & {"fields", "output"}:
        settings.setdefault(key, written[key])
    for key, alone in (("value", "phi"), ("velocity", "psi")):
        held = {
            "phi" if name == alone else name.removeprefix(f"{key}."): formula
            for name, formula in written.items()
            if name == alone or name.startswith(f"{key}.")
        }
        if alone not in settings and isinstance(settings.get(key, {}), Mapping):
            settings[key] = {**held, **settings.get(key, {})}


def _number(name: str, value: Any) -> float | None:
    """None for a formula."""
    text = _settings.text(name, value)
    try:
        return float(text)
    except ValueError:
        return None


def _by_dataset(settings: Mapping[str, Any]) -> dict[str, Any]:
    """What the start is given as, under the names that a file has for it."""
    given = [(key, settings[key]) for key in ("phi", "psi") if key in settings]
    if given and "fields" in settings:
        raise InputError(f"with fields, give {given[0][0]} by name, in value or velocity")
    for key, ending in ENDINGS.items():
        table = settings.get(key, {})
        if not isinstance(table, Mapping):
            raise InputError(f"beside an array, {key} takes a dict")
        for name, value in table.items():
            known = _field_names(settings) or ["phi"]
            if name not in known:
                raise InputError(f"{key} has {name!r}, which is not among the fields {known}")
            given.append(("psi" if ending and "fields" not in settings else name + ending, value))
    if len(dict(given)) < len(given):
        raise InputError("phi and value, or psi and velocity, set the same thing. Give only one")
    return dict(given)


def _scale_factors(run: Run) -> xr.DataArray:
    """At each snapshot. The branches of the first releases may have only their origin to tell."""
    fields, config = run.fields, run.config
    if "scale_factor" in fields and fields.scale_factor.dims == ("t",):
        return fields["scale_factor"]
    _, start, first, _ = config.get("origin", (0, 0, 1, 0))
    return xr.DataArray(first * np.exp(config["hubble"] * (fields.t - start)))


def _is_grown_in(run: Run, array: xr.DataArray) -> bool:
    is_unscaled = _scale_factors(run) == 1
    if "t" in array.coords:
        # Of several times, the last is taken.
        return not is_unscaled.sel(t=np.ravel(array.t)[-1], method="nearest")
    if is_unscaled.all():
        return False
    # The time has been dropped, so only the values can show that they are the first snapshot's.
    fields = run.fields.isel(t=0)
    meaning = array.attrs["long_name"]
    first = [own for own in fields.values() if own.attrs.get("long_name") == meaning]
    return not (is_unscaled[0] and first and np.isin(array, first[0]).all())


def _is_a_grown_momentum(array: xr.DataArray) -> bool:
    """Arithmetic drops an array's source, so one that has been divided by a³ is none."""
    source, meaning = array.encoding.get("source"), str(array.attrs.get("long_name"))
    if not (source and meaning.startswith("momentum")):
        return False
    try:
        if not Path(source).is_dir():
            return _is_grown_in(Run(source), array)
        sweep = Sweep(source)
        return any(_is_grown_in(run, array) for run in sweep._runs_at(array.coords))
    except (InputError, RunError):
        return False


def _is_monotonic(array: Any) -> bool:
    """As the values of a sweep often are, and no periodic field."""
    rises = np.sign(np.diff(np.asarray(array, float))) if np.ndim(array) == 1 else np.zeros(1)
    return bool(0 < abs(rises.sum()) == rises.size)


def _refuse_mistakes(name: str, array: Any, sweeps: bool) -> None:
    is_labelled = isinstance(array, xr.DataArray)
    if is_labelled and _is_a_grown_momentum(array):
        raise InputError(
            f"{name} is a³ times a velocity in the expanding box of {array.encoding['source']}, "
            "and not the velocity itself. Divide it by a³, or go on with kgds.branch"
        )
    if sweeps and not is_labelled and _is_monotonic(array):
        raise InputError(
            f"the array for {name} would be one field on {len(array)} sites. To make a run for "
            "each of its values, give list(array). If it is a field, give it as a DataArray"
        )


def _labelled(name: str, value: Any) -> xr.DataArray:
    """An array with no names for its axes is (z, y, x), (y, x) or (x)."""
    if not isinstance(value, xr.DataArray):
        try:
            value = xr.DataArray(np.ma.asarray(value))
        except ValueError as error:
            raise InputError(f"{name} is no array of numbers: {error}") from None
    array: xr.DataArray = value.reset_coords(drop=True)
    if array.dtype.kind not in "biuf" or array.size == 0:
        raise InputError(f"{name} must hold real numbers, not {array.size} of {array.dtype}")
    if all(str(dim).startswith("dim_") for dim in array.dims):
        if array.ndim > 3:
            raise InputError(f"{name} has the shape {array.shape}. Give it three axes at most")
        array = array.rename(dict(zip(array.dims, "zyx"[3 - array.ndim :], strict=True)))
    return array.astype(np.float64)


def _together(arrays: Mapping[str, xr.DataArray]) -> xr.Dataset:
    try:
        aligned = xr.align(*arrays.values(), join="exact", copy=False)
    except ValueError:
        sizes = ", ".join(f"{name} has {dict(array.sizes)}" for name, array in arrays.items())
        raise InputError(f"the arrays must share their sites and coordinates: {sizes}") from None
    return xr.Dataset(dict(zip(arrays, aligned, strict=True))).drop_encoding()


def _mentions(formulas: Mapping[str, str], name: str) -> bool:
    return any(name in re.findall(r"\w+", formula) for formula in formulas.values())


def _rising(data: xr.Dataset) -> xr.Dataset:
    """In the order of the lattice, as the program puts any array."""
    falling = [dim for dim in data.indexes if data[dim][0] > data[dim][-1]]
    return data.isel({dim: slice(None, None, -1) for dim in falling})


def _count_coordinates(array: Any) -> int:
    return len(getattr(array, "coords", ()))


def _warn_of_origins(formulas: Mapping[str, str], array: Any) -> None:
    for axis in "xyz":
        is_used = _mentions(formulas, axis) or _mentions(formulas, axis.upper())
        if is_used and axis in getattr(array, "coords", ()) and (start := array[axis].min().item()):
            _program.warn(
                f"in a formula {axis} starts at 0, where the array has {axis} = {start}. "
                f"For the array's own, write ({axis} + {start})"
            )


def _evaluated(
    formulas: Mapping[str, str], data: xr.Dataset, settings: Mapping[str, Any]
) -> xr.Dataset:
    """With the formulas' values, which the program works out on the lattice that it finds."""
    data = _rising(data)
    with tempfile.TemporaryDirectory() as scratch:
        sample, output = Path(scratch, "sample.nc"), Path(scratch, "formulas.h5")
        data.to_netcdf(sample, engine="h5netcdf")
        trial = {**settings, "initial": sample, "output": output, "backend": "cpu"}
        for key in ("adapter", "precision", "quiet"):
            trial.pop(key, None)
        found = _program.call(["--dry-run", "--json", *_settings.flags(trial)], warns=False)
        box = {key: found["config"][key] for key in ("grid", "length", "set", "table")}
        # The program leaves out an end point that repeats the first.
        sites = dict(zip("xyz", box["grid"], strict=True))
        data = data.isel({axis: slice(sites[str(axis)]) for axis in data.dims})
        start: dict[str, Any] = dict(formulas)
        if names := _field_names(settings):
            start = {"fields": names}
            for key, ending in ENDINGS.items():
                start[key] = {name: formulas.get(name + ending, 0) for name in names}
        bare = {"potential": 0, "t_end": 0, "backend": "cpu", "output": output}
        bare |= {key: found["config"][key] for key in ("boundary", "radial")}
        _program.call(["--json", *_settings.flags({**box, **start, **bare})], warns=False)
        fields = Run(output).fields.isel(t=0)
        idle = [axis for axis in "xyz" if axis not in data.dims]
        for name in formulas:
            values = fields[name].drop_vars([*"txyz"]).squeeze(idle).load()
            data[name] = values.transpose(*data[name].dims)
    # The program would otherwise find these constants idle.
    used = [name for name in box.get("set", ()) if _mentions(formulas, name)]
    return data.assign_attrs({f"kgds_uses_{name}": 1 for name in used}).drop_encoding()


def _dataset(settings: dict[str, Any], sweeps: bool) -> xr.Dataset | None:
    """Takes any arrays out of `settings`, with whatever else gives the start."""
    initial = settings.get("initial")
    if isinstance(initial, xr.Dataset):
        del settings["initial"]
        for name, array in initial.items():
            _refuse_mistakes(str(name), array, sweeps)
        return initial.reset_coords(drop=True).drop_encoding()
    if _is_array(initial, sweeps):
        if "phi" in settings:
            raise InputError("initial and phi set the same thing. Give only one of them")
        settings["phi"] = settings.pop("initial")
    tables = [settings[key] for key in OF_THE_START if isinstance(settings.get(key), Mapping)]
    values = [settings.get("phi"), settings.get("psi"), *(v for t in tables for v in t.values())]
    if not any(_is_array(value, sweeps) for value in values):
        return None
    if "initial" in settings:
        raise InputError("initial and an array both give the start. Give only one of them")

    if "config" in settings:
        _add_from_config(settings)
    given = _by_dataset(settings)
    for key in OF_THE_START:
        settings.pop(key, None)
    arrays = {name: _labelled(name, v) for name, v in given.items() if _is_array(v, sweeps)}
    for name in arrays:
        _refuse_mistakes(name, given[name], sweeps)
    data = _together(arrays)
    like, formulas = data[next(iter(arrays))], {}
    for name in [*(_field_names(settings) or ["phi"]), *given]:
        if name not in arrays:
            number = _number(name, given.get(name, 0))
            data[name] = xr.full_like(like, number or 0).drop_attrs()
            if number is None:
                formulas[name] = _settings.text(name, given[name])
    if formulas and not set(like.dims) <= set("xyz"):
        raise InputError(f"beside a formula, an array's axes must be x, y and z, not {like.dims}")
    if formulas and sweeps:
        names = ", ".join(formulas)
        raise InputError(f"beside an array, a sweep takes {names} only as one number or an array")
    # They all share their coordinates.
    _warn_of_origins(formulas, max((given[name] for name in arrays), key=_count_coordinates))
    return _evaluated(formulas, data, settings) if formulas else data


@contextlib.contextmanager
def saved(settings: Mapping[str, Any], *, sweeps: bool = False) -> Iterator[dict[str, Any]]:
    """`settings` with a file in place of their arrays.

    The file stays beside the output, so that the stored config repeats the run. Its name follows
    from its contents, so none is ever replaced by another, and a sweep knows it again.
    """
    settings = dict(settings)
    data = _dataset(settings, sweeps)
    if data is None:
        yield settings
        return
    digest = hashlib.sha256(repr(data.attrs).encode())
    for name, variable in data.variables.items():
        digest.update(repr((name, variable.sizes, variable.dtype, variable.attrs)).encode())
        digest.update(np.ascontiguousarray(variable.values).data)
    folder = Path(_settings.text("output", settings.get("output", "run.h5"))).expanduser().parent
    path = folder / f"kgds-initial-{digest.hexdigest()[:16]}.nc"
    is_new = not path.exists()
    if is_new:
        try:
            with tempfile.TemporaryDirectory(dir=folder, prefix=".kgds-") as scratch:
                data.to_netcdf(Path(scratch, path.name), engine="h5netcdf")
                os.replace(Path(scratch, path.name), path)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"the initial data cannot be saved in {folder}: {error}") from None
    try:
        yield {**settings, "initial": path}
    except InputError as error:
        if is_new:
            path.unlink(missing_ok=True)
        # The caller has never heard of the file.
        message = str(error).replace(str(path.resolve()), "<arrays>")
        raise InputError(message.replace(str(path), "<arrays>")) from None
