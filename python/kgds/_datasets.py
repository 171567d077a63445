"""Groups of run files as lazy Datasets.

A file is open only while values are read, and then through Python's own file object. By its name,
HDF5 would share what it knew of the file with any other handle in this process, however stale.
"""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterator, Mapping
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

# With these a snapshot holds a and H to the bit, for the program's own use.
PARTS = {f"{name}_{part}" for name in ("scale_factor", "hubble") for part in ("high", "low")}
# The keys of a config that `resume` may change.
OF_A_RESUMPTION = (
    "t_end",
    "max_iterations",
    "precision",
    "checkpoint_every",
    "backend",
    "adapter",
    "threads",
)


class _Lazy(BackendArray):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key: tuple[Any, ...]) -> Any:
        raise NotImplementedError

    def variable(self, dims: list[Hashable], attrs: Mapping[Any, Any], source: Path) -> xr.Variable:
        # Dask then reads one snapshot at a time.
        chunks = {"t": 1} if "x" in dims and "t" in dims else {}
        encoding = {"source": str(source), "preferred_chunks": chunks}
        return xr.Variable(dims, indexing.LazilyIndexedArray(self), attrs, encoding)


def changed(path: Path) -> RunError:
    return RunError(f"{path} has changed since this was taken from it. Open it again", path)


@contextlib.contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError) as error:
        raise changed(path) from error


def run_id(path: Path) -> str | None:
    """None for a file of the first releases, and for one that is no run."""
    with contextlib.suppress(RunError, OSError), _open(path) as file:
        return str(file.attrs["run_id"])
    return None


@dataclasses.dataclass(frozen=True)
class _Extract:
    """The first `rows` of a group, which were taken when the series had `series_rows`."""

    path: Path
    group: str
    rows: int
    series_rows: int
    has_id: bool

    def identity(self, file: h5py.File) -> tuple[Any, ...]:
        """It stays as the run goes on, unless resuming drops the last of these rows."""
        if self.has_id:
            name = [file.attrs["run_id"]]
        else:
            lines = str(file.attrs.get("config")).splitlines()
            name = [line for line in lines if line.partition(" ")[0] not in OF_A_RESUMPTION]
        last = file[self.group]["step"][max(self.rows - 1, 0) : self.rows]
        # Copies of a file may have been resumed on different devices. Its last row may make way.
        row = max(self.series_rows - 2, 0)
        return (*name, last.tobytes(), file["series/energy"][row : row + 1].tobytes())


@dataclasses.dataclass(eq=False)
class _Stored(_Lazy):
    extract: _Extract
    identity: tuple[Any, ...]
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, key: tuple[Any, ...]) -> Any:
        with _open(self.extract.path) as file:
            if self.extract.identity(file) != self.identity:
                raise changed(self.extract.path)
            # The file may be longer than the rows that count.
            bounded = (
                slice(*part.indices(size)) if isinstance(part, slice) else part
                for part, size in zip(key, self.shape, strict=True)
            )
            return np.asarray(file[self.name][tuple(bounded)])


def open_group(path: Path, name: str, rows: int, info: Mapping[str, Any]) -> xr.Dataset:
    """Its first `rows` rows, of the run that `info` describes. One that it lacks is empty."""
    variables = {}
    extract = _Extract(path, name, rows, info["rows"], info["run_id"] is not None)
    with _open(path) as file:
        if extract.has_id and file.attrs["run_id"] != info["run_id"]:
            raise changed(path)
        if name not in file:
            return xr.Dataset()
        identity = extract.identity(file)
        for key, dataset in file[name].items():
            if not isinstance(dataset, h5py.Dataset) or (key in PARTS and dataset.ndim == 1):
                continue
            axes = [axis[0].name.rpartition("/")[2] if axis else key for axis in dataset.dims]
            sizes = zip(axes, dataset.shape, strict=True)
            shape = tuple(rows if axis == "t" else size for axis, size in sizes)
            stored = _Stored(extract, identity, dataset.name, shape, dataset.dtype)
            attrs = {attr: dataset.attrs[attr] for attr in ["long_name"] if attr in dataset.attrs}
            variables[key] = stored.variable([*axes], attrs, path)
    if name == "spectra" and "scale_factor" not in variables:
        variables |= _de_sitter_space(variables["t"].values, info["config"])
    return xr.Dataset(variables)


def _de_sitter_space(t: NDArray[Any], config: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """a and H on the paper's background, where a file leaves them out."""
    _, start, scale_factor, _ = config.get("origin", (0, 0, 1, 0))
    hubble = np.full_like(t, config["hubble"])
    scale_factors = scale_factor * np.exp(hubble * (t - start))
    return {
        "scale_factor": xr.Variable("t", scale_factors, {"long_name": "scale factor a"}),
        "hubble": xr.Variable("t", hubble, {"long_name": "Hubble rate H"}),
    }


def root_attributes(path: Path) -> dict[str, Any]:
    with _open(path) as file:
        return dict(file.attrs)


@dataclasses.dataclass(eq=False)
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


def stack(
    datasets: Mapping[Place, xr.Dataset], parameters: Mapping[str, Any], folder: Path
) -> xr.Dataset:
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
        free = f"{name}_" if name in parameters else name
        variables[free] = stacked.variable(dims, like.attrs, folder)
    return xr.Dataset(variables, coords)
