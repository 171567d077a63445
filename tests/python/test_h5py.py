"""h5py on either side of a run: writing its initial data, watching it, and editing its file."""

import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

DATA = np.random.default_rng(1).integers(0, 100, (5, 4, 6))
CASE = "--grid 6x5 --hubble 0.1 --series-every 0.01 --snapshot-every 0.03 --spectrum-every 0.05"


def first_snapshot(kgds):
    kgds("--initial data.h5 --t-end 0 --backend cpu -o run.h5")
    with h5py.File("run.h5") as run:
        return run["fields/phi"][0], run["fields/psi"][0]


@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        *[(dtype, {}) for dtype in ["f2", "f4", ">f4", ">f8", "g", "i1", ">i2", "u4", "i8", "?"]],
        ("f8", {"chunks": (2, 3, 4)}),
        ("f4", {"compression": "gzip", "shuffle": True, "fletcher32": True}),
        ("f8", {"compression": "lzf"}),
        ("i4", {"scaleoffset": 0, "maxshape": (None, 4, 6)}),
    ],
)
def test_initial_data_of_any_type_and_storage(kgds, dtype, storage):
    with h5py.File("data.h5", "w", userblock_size=512, track_order=True) as file:
        file.create_dataset("phi", data=DATA.astype(dtype), **storage)
        file["psi"] = -DATA
    phi, psi = first_snapshot(kgds)
    assert np.array_equal(phi, DATA.astype(dtype))
    assert np.array_equal(psi, -DATA)


@pytest.mark.parametrize("shape", [(7,), (3, 7), (3, 1, 7), (83, 81, 79)])
def test_initial_data_of_any_shape_start_at_rest(kgds, shape):
    data = np.random.default_rng(2).random(shape)
    with h5py.File("data.h5", "w") as file:
        file.create_dataset("phi", data=data, compression="gzip")
    phi, psi = first_snapshot(kgds)
    assert np.array_equal(phi, data.reshape((1,) * (3 - len(shape)) + shape))
    assert not psi.any()


@pytest.mark.parametrize(
    ("datasets", "words"),
    [
        ({"data/field": DATA}, ["no dataset /phi", "/data/field (5, 4, 6)"]),
        ({"phi": DATA, "Psi": DATA}, ["no dataset /psi", "/Psi (5, 4, 6)"]),
        ({"phi": DATA, "psi": DATA.T}, ["/phi (5, 4, 6)", "/psi (6, 4, 5)"]),
        ({"phi": np.ones((2, 3, 5, 4, 6))}, ["(2, 3, 5, 4, 6)"]),
        ({"phi": 1.0}, ["shape ()"]),
        ({"phi": np.zeros((0, 3))}, ["(0, 3)"]),
        ({"phi": DATA * 1j}, ["real numbers"]),
        ({"phi": [b"a", b"b"]}, ["real numbers"]),
        ({"phi": [0.0, np.nan]}, ["NaN"]),
    ],
)
def test_wrong_initial_data_are_described(kgds, datasets, words):
    with h5py.File("data.h5", "w") as file:
        file.update(datasets)
    message = kgds("--initial data.h5 --backend cpu -o run.h5", 2)
    assert all(word in message for word in words), message
    assert [path.name for path in Path().iterdir()] == ["data.h5"]


def rows_written():
    with h5py.File("run.h5") as run:
        assert run.attrs["status"] == "running"
        written = ~np.isnan(run["series/t"][:])
        assert np.isfinite(run["series/energy"][:][written]).all()
        assert not written[-1]
        return written.sum()


def test_a_live_run_and_a_killed_one_open_with_default_settings(kgds, binary):
    flags = "--t-end 1e6 --series-every 20 --checkpoint-every 0.01s --backend cpu -o run.h5"
    with subprocess.Popen([binary, *flags.split()], stderr=subprocess.DEVNULL) as process:
        try:
            while not Path("run.h5").exists() or rows_written() < 4:
                assert process.poll() is None
                time.sleep(0.02)
        finally:
            process.kill()
    assert rows_written() >= 4
    # A notebook that still has the file open is no obstacle.
    with h5py.File("run.h5"):
        kgds("resume run.h5 --max-wall-time 0.01s", 3)


def annotate(path):
    with h5py.File(path, "r+") as run:
        run.attrs["note"] = "mine"
        run["series/twice"] = 2 * run["series/energy"][:]


def compress(path):
    with h5py.File(path) as run, h5py.File("packed.h5", "w") as packed:
        packed.attrs.update(run.attrs, note="mine")
        run.copy("checkpoint", packed)
        for group in ["series", "fields", "spectra"]:
            for dataset in run[group].values():
                packed.create_dataset(dataset.name, data=dataset[:], compression="gzip")
    Path("packed.h5").replace(path)


@pytest.mark.parametrize("edit", [annotate, compress])
def test_an_edited_run_resumes_exactly_and_the_edit_is_kept(kgds, edit):
    kgds(f"{CASE} --t-end 0.2 -o straight.h5")
    kgds(f"{CASE} --t-end 0.15 -o run.h5")
    edit("run.h5")
    assert "run.edited-1.h5" in kgds("resume run.h5 --t-end 0.2")
    with h5py.File("run.edited-1.h5") as kept:
        assert kept.attrs["note"] == "mine"
    with h5py.File("run.h5") as run, h5py.File("straight.h5") as straight:
        for group in ["series", "fields", "spectra"]:
            for dataset in straight[group].values():
                assert np.array_equal(run[dataset.name], dataset), dataset.name


def test_a_later_format_is_refused(kgds):
    kgds("--t-end 0.01 -o run.h5")
    with h5py.File("run.h5", "r+") as run:
        run.attrs["format_version"] = 99
    assert "format version 99" in kgds("resume run.h5 --t-end 1", 2)
