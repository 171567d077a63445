"""Runs whose attributes h5py has changed, and runs that it has compressed."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

CASE = "--grid 12x8 --hubble 0.1 --t-end 0.1 --backend cpu"


def other_power(run):
    assert "\np = 3" in run.attrs["config"]
    return run.attrs["config"].replace("\np = 3", "\np = 5")


EDITS = {
    "device changed": lambda run: run.attrs.create("device", "mine"),
    "message deleted": lambda run: run.attrs.pop("message"),
    "status deleted": lambda run: run.attrs.pop("status"),
    "status untrue": lambda run: run.attrs.modify("status", "complete"),
    "config replaced": lambda run: run.attrs.create("config", other_power(run)),
    "config modified": lambda run: run.attrs.modify("config", other_power(run)),
    "checksum deleted": lambda run: run["checkpoint"].attrs.pop("config_crc32"),
    "long name deleted": lambda run: run["fields/phi"].attrs.pop("long_name"),
    "all deleted": lambda run: run.attrs.clear(),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_attribute_changes_no_result(kgds, edit):
    kgds(f"{CASE} -o straight.h5")
    kgds(f"{CASE} --max-wall-time 0.000001s -o run.h5", 3)
    with h5py.File("run.h5", "r+") as run:
        EDITS[edit](run)
    assert "run.edited-1.h5" in kgds("resume run.h5")
    with h5py.File("run.h5") as run, h5py.File("straight.h5") as straight:
        for name in ["fields/phi", "fields/psi", "series/energy"]:
            assert np.array_equal(run[name], straight[name]), name


def bytes_read():
    """By this process and the children that it has waited for."""
    return int(Path("/proc/self/io").read_text().split()[1])


@pytest.mark.skipif(sys.platform != "linux", reason="counts bytes through /proc")
@pytest.mark.parametrize("chunks", [(1, 128, 128, 128), (2, 100, 32, 32)])
def test_a_compressed_chunk_is_read_once_a_pass(kgds, chunks):
    flags = "--grid 128^3 --phi 'sin(2*pi*(x + y)) + cos(2*pi*z)' --dt 0.001 --backend cpu"
    kgds(f"{flags} --t-end 0.001 -o plain.h5")
    with h5py.File("plain.h5") as plain, h5py.File("run.h5", "w") as packed:
        packed.attrs.update(plain.attrs)
        for group in plain:
            plain.copy(group, packed)
        for name in ["fields/phi", "fields/psi"]:
            del packed[name]
            packed.create_dataset(name, data=plain[name][:], chunks=chunks, compression=1)
        stored = sum(packed[name].id.get_storage_size() for name in ["fields/phi", "fields/psi"])
    for passes, arguments in [
        (2, "compare run.h5 run.h5"),
        (1, "--initial run.h5 --t-end 0 --backend cpu -o next.h5"),
        (3, "resume run.h5 --t-end 0.002"),
    ]:
        before = bytes_read()
        kgds(arguments)
        assert bytes_read() - before < 1.1 * passes * stored + 2**20, arguments
