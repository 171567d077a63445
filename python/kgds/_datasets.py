"""Groups of run files as lazy Datasets.

A file is open only while values are read. One that stayed open would hide later rows from this
whole process, since HDF5 keeps what it knows of a file for as long as anything has it open.
"""

import dataclasses
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from ._errors import RunError

Place = tuple[int, ...]


class _Lazy(BackendArray):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key: tuple[Any, ...]) -> Any:
        raise NotImplementedError

    def variable(self, dims: list[Hashable], attrs: Mapping[Any, Any]) -> xr.Variable:
        return xr.Variable(dims, indexing.LazilyIndexedArray(self), attrs)


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path)
    except OSError:
        # On some file systems a live run's lock keeps readers out, and others have no locks.
        return h5py.File(path, locking=False)


def _identity(path: Path, group: h5py.Group, rows: int) -> tuple[Any, ...]:
    """It changes if the file is replaced, or if resuming drops the last of the rows."""
    last = group["step"][rows - 1 : rows].tolist() if rows else []
    return (path.stat().st_ino, *last)


@dataclasses.dataclass
class _Stored(_Lazy):
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    rows: int
    identity: tuple[Any, ...]

    def read(self, key: tuple[Any, ...]) -> Any:
        with _open(self.path) as file:
            dataset = file.get(self.name)
            if dataset is None or _identity(self.path, dataset.parent, self.rows) != self.identity:
                raise RunError(f"{self.path} has changed since this was taken from it", self.path)
            # The file may be longer than the rows that count.
            bounded = (
                slice(*part.indices(size)) if isinstance(part, slice) else part
                for part, size in zip(key, self.shape, strict=True)
            )
            return np.asarray(dataset[tuple(bounded)])


def open_group(path: Path, name: str, rows: int) -> xr.Dataset:
    """Its first `rows` rows. A group that the file lacks is empty."""
    variables = {}
    with _open(path) as file:
        for key, dataset in file.get(name, {}).items():
            if not isinstance(dataset, h5py.Dataset):
                continue
            axes = [axis[0].name.rpartition("/")[2] if axis else key for axis in dataset.dims]
            sizes = zip(axes, dataset.shape, strict=True)
            shape = tuple(rows if axis == "t" else size for axis, size in sizes)
            identity = _identity(path, dataset.parent, rows)
            stored = _Stored(path, dataset.name, shape, dataset.dtype, rows, identity)
            attrs = {attr: dataset.attrs[attr] for attr in ["long_name"] if attr in dataset.attrs}
            variables[key] = stored.variable([*axes], attrs)
            variables[key].encoding["source"] = str(path)
    return xr.Dataset(variables)


@dataclasses.dataclass
class _Stacked(_Lazy):
    """One variable of many runs. What a run lacks is NaN."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # Each run's variable, with its own index of each coordinate of each axis, or -1.
    members: dict[Place, tuple[xr.Variable, list[NDArray[np.intp]]]]

    def read(self, key: tuple[Any, ...]) -> Any:
        picked = [np.arange(size)[part] for part, size in zip(key, self.shape, strict=True)]
        wanted = [np.atleast_1d(indices) for indices in picked]
        values = np.full([len(indices) for indices in wanted], np.nan, self.dtype)
        for place, (variable, own) in self.members.items():
            outer = [indices == at for indices, at in zip(wanted, place, strict=False)]
            inner = [lookup[at] for lookup, at in zip(own, wanted[len(place) :], strict=True)]
            held = [*outer, *(indices >= 0 for indices in inner)]
            if all(mask.any() for mask in held):
                part = variable[tuple(_span(indices[indices >= 0]) for indices in inner)]
                values[np.ix_(*held)] = part.values
        return values.reshape([len(indices) for indices in picked if np.ndim(indices)])


def _span(indices: NDArray[np.intp]) -> Any:
    """HDF5 reads a slice far sooner than a list."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _merged(coordinates: list[NDArray[Any]]) -> tuple[NDArray[Any], list[NDArray[np.intp]]]:
    """Their union, and where each has its values. Other steps round a time otherwise."""
    every = np.unique(np.concatenate(coordinates))
    union = every[np.diff(every, prepend=-np.inf) > 1e-13 * np.abs(every)]
    lookups = [np.full(len(union), -1, np.intp) for _ in coordinates]
    for lookup, own in zip(lookups, coordinates, strict=True):
        lookup[np.searchsorted(union, own, side="right") - 1] = np.arange(len(own))
    return union, lookups


def stack(datasets: Mapping[Place, xr.Dataset], parameters: Mapping[str, Any]) -> xr.Dataset:
    """The runs at their places along `parameters`. A variable of the same name gains a `_`."""
    coords: dict[Any, Any] = dict(parameters)
    lookups = {}
    for dim in {dim: None for dataset in datasets.values() for dim in dataset.dims}:
        having = {place: data[dim] for place, data in datasets.items() if dim in data.dims}
        union, found = _merged([axis.values for axis in having.values()])
        coords[dim] = xr.Variable(dim, union, next(iter(having.values())).attrs)
        lookups[dim] = dict(zip(having, found, strict=True))

    variables = {}
    for name, like in {n: v for data in datasets.values() for n, v in data.items()}.items():
        members = {
            place: (data[name].variable, [lookups[dim][place] for dim in like.dims])
            for place, data in datasets.items()
            if name in data
        }
        dims = [*parameters, *like.dims]
        shape = tuple(len(coords[dim]) for dim in dims)
        stacked = _Stacked(shape, np.result_type(like.dtype, np.float32), members)
        variables[f"{name}_" if name in parameters else name] = stacked.variable(dims, like.attrs)
    return xr.Dataset(variables, coords)
