"""The back end through which xarray opens runs and sweeps, as `engine="kgds"`."""

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint, common

from . import _datasets, _results
from ._errors import InputError

# Nothing in a run's file is encoded, so these have nothing to change.
DECODERS = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "use_cftime",
    "concat_characters",
    "decode_coords",
)


def _result(source: Any) -> Any:
    if isinstance(source, _results.Run | _results.Sweep):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a run is opened by its path, and not as a {type(source).__name__}")
    return _results.open(source)


def _chosen(result: Any, group: str | None, options: dict[str, Any]) -> list[str]:
    """The groups at or under `group`, with "" for the root."""
    if unknown := options.keys() - DECODERS:
        raise TypeError(f"the engine kgds has no option {', '.join(sorted(unknown))}")
    name = (group or "").strip("/")
    if name and name not in _results.ROWS:
        raise InputError(f"{result.path} has no group {group!r}. Choose from {[*_results.ROWS]}")
    return [name] if name else ["", *_results.ROWS]


def _group(result: Any, name: str, dropped: str | Iterable[str] | None) -> xr.Dataset:
    if not name:
        is_a_run = isinstance(result, _results.Run)
        return xr.Dataset(attrs=_datasets.root_attributes(result.path) if is_a_run else {})
    dataset: xr.Dataset = result._stored(name)
    return dataset.drop_vars(dropped or (), errors="ignore")


class Engine(BackendEntrypoint):
    """Shows only the rows that have been written, and a sweep's parameters as dimensions."""

    description = "Runs and sweeps of kgds-gpu"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "group", *DECODERS)
    supports_groups = True

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        group: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        result = _result(filename_or_obj)
        return _group(result, _chosen(result, group, options)[0], drop_variables)

    def open_groups_as_dict(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        group: str | None = None,
        **options: Any,
    ) -> dict[str, xr.Dataset]:
        result = _result(filename_or_obj)
        names = _chosen(result, group, options)
        top, *inner = (_group(result, name, drop_variables) for name in names)
        held = {f"/{name}": data for name, data in zip(names[1:], inner, strict=True) if data}
        return {"/": top, **held}

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> Any:
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **options))


def register() -> None:
    """The wheel's entry point names the engine to xarray. A package run from its source has none."""
    common.BACKEND_ENTRYPOINTS.setdefault("kgds", (None, Engine))
    xr.backends.list_engines.cache_clear()
