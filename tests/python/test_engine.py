"""Results as xarray has them: through its own readers, edited, and while their files change."""

import os
import pickle
import shutil
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import kgds

pytestmark = [
    pytest.mark.filterwarnings("error::kgds.RunWarning"),
    pytest.mark.usefixtures("package"),
]

SHORT = {"backend": "cpu", "t_end": 0.01, "grid": 8}


def test_xarray_opens_groups_and_trees_with_the_values_of_its_own_reader():
    run = kgds.run(spectrum_every=0.005, hubble=1, output="run.h5", **SHORT)
    tree = xr.open_datatree("run.h5", engine="kgds")
    assert set(tree.children) == {"series", "fields", "spectra", "histograms"}
    assert tree.attrs["run_id"] == run.summary["run_id"]
    for group in tree.children:
        ours = xr.open_dataset("run.h5", engine="kgds", group=f"/{group}", decode_cf=False)
        with xr.open_dataset("run.h5", engine="h5netcdf", group=group) as theirs:
            added = ["scale_factor", "hubble"] if group == "spectra" else []
            for one in (ours, getattr(run, group), tree[group].to_dataset()):
                assert one.drop_vars(added).identical(theirs)
    assert "psi" not in xr.open_dataset(run, engine="kgds", group="fields", drop_variables="psi")
    assert pickle.loads(pickle.dumps(run.fields)).identical(run.fields)
    with pytest.raises(kgds.InputError, match="no group 'field'"):
        xr.open_dataset("run.h5", engine="kgds", group="field")
    sweep = kgds.sweep(p=[3, 5], output="s", **SHORT)
    assert xr.open_datatree("s", engine="kgds")["series"].to_dataset().identical(sweep.series)


@pytest.mark.parametrize("swept", [False, True])
def test_edits_hold_as_in_any_dataset_and_reach_no_other(swept):
    result = kgds.sweep(p=[3], output="s", **SHORT) if swept else kgds.run(**SHORT)
    last = result.fields.phi.isel(t=-1)
    copied = last.copy()
    copied[0] = 8
    last.values[0] = 7
    assert (last[0] == 7).all() and (copied[0] == 8).all()
    fields = result.fields
    fields["psi"] *= 0
    fields.phi.loc[{"t": 0}] = 9
    assert (fields.psi == 0).all() and (fields.phi.sel(t=0) == 9).all()
    assert result.fields.psi.any() and abs(result.fields.phi).max() < 5


def test_a_dataset_never_gives_the_values_of_a_run_that_took_its_place():
    run = kgds.run(phi=3, output="run.h5", **SHORT)
    other = kgds.run(phi=-3, output="other.h5", **SHORT)
    unread, read = run.series, run.series
    assert read.phi_mean.values[0] == 3
    times = os.stat("run.h5")
    shutil.copyfile(other.path, "run.h5")
    os.utime("run.h5", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert read.phi_mean[0] == 3 and run.series.phi_mean[0] == -3
    # The system soon gives an old inode to a new file.
    for phi in [-3, 4, -3, 5]:
        with pytest.raises(kgds.RunError, match="has changed"):
            unread.phi_mean.load()
        kgds.run(phi=phi, output="run.h5", force=True, **SHORT)
    os.remove("run.h5")
    with pytest.raises(kgds.RunError, match="has changed"):
        unread.phi_mean.load()


def test_a_file_without_an_identity_is_known_by_its_settings_and_values():
    def make(phi):
        kgds.run(phi=phi, output="run.h5", force=True, **SHORT)
        with h5py.File("run.h5", "r+") as file:
            del file.attrs["run_id"]
        return kgds.open("run.h5").series

    series = make(3)
    with pytest.warns(kgds.RunWarning):
        kgds.resume("run.h5", t_end=0.02)
    assert series.phi_mean[0] == 3
    make(-3)
    with pytest.raises(kgds.RunError, match="has changed"):
        series.phi_max.load()


def test_a_handle_that_was_opened_on_a_live_run_hides_nothing(binary):
    flags = "--backend cpu --t-end 1e5 --series-every 1 --snapshot-every 1e4 -o run.h5 --quiet"
    with subprocess.Popen([binary, *flags.split(), "--max-wall-time", "60s"]) as live:
        while live.poll() is None and not Path("run.h5").exists():
            time.sleep(0.01)
        held = h5py.File("run.h5")["series/energy"]
        assert np.isnan(held[:]).any()
        rows = kgds.open("run.h5").summary["rows"]
        while kgds.open("run.h5").summary["rows"] == rows:
            time.sleep(0.01)
        live.terminate()
    stopped = kgds.open("run.h5")
    assert stopped.series.sizes["t"] > rows and np.isfinite(stopped.series.to_dataarray()).all()
    run = kgds.resume(stopped, t_end=stopped.summary["t"] // 1 + 2)
    assert run.fields.sizes["t"] == 2 and run.fields.phi[-1].max() == run.series.phi_max[-1]


def test_large_seeds_keep_their_labels():
    seeds = [2**63 + 1, 2**63 + 2, 1]
    sweep = kgds.sweep(seed=seeds, noise="vacuum", output="s", **SHORT)
    assert sweep.series.seed.values.tolist() == sweep.summary.seed.values.tolist() == seeds
    alone = kgds.run(seed=seeds[1], noise="vacuum", **SHORT)
    assert np.array_equal(sweep.fields.phi.sel(seed=seeds[1]), alone.fields.phi)


def test_the_parts_of_a_driven_universe_stay_out_of_datasets():
    run = kgds.run(expansion="friedmann", phi=1, spectrum_every=0.01, **SHORT)
    for data in [run.fields, run.spectra, run.histograms]:
        assert "hubble" in data and not any(name.endswith(("_high", "_low")) for name in data)


def test_a_failed_run_of_a_sweep_has_its_time():
    with pytest.raises(kgds.RunError):
        kgds.sweep(lambda_=-1, phi=[4, 5], grid=1, backend="cpu", output="s")
    assert np.allclose(kgds.open("s").summary.failed_at, [0.4717, 0.3749], rtol=1e-3)
