"""Run files as xarray and VTK, the reader inside ParaView, see them."""

import shlex

import h5py
import numpy as np
import pytest
import xarray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

CASE = (
    "--length 1x0.7x1.3 --boundary periodic --lambda 0 --dt 0.01 "
    "--t-end 0.1 --spectrum-every 0.05 --backend cpu"
)
AT_ONCE = "--max-wall-time 0.000001s"


def case(flags):
    """The data of `formula`, in which an axis of one site has no coordinate."""
    grid = flags.split()[1].replace("4^3", "4x4x4").split("x") + ["1", "1"]
    x, y, z = (axis if sites != "1" else "0" for axis, sites in zip("xyz", grid, strict=False))
    return f"{CASE} {flags} --phi '{x} + 10*{y} + 100*{z}' --psi '{x}*{y} - {z}'"


def formula(x, y, z):
    return x + 10 * y + 100 * z


@pytest.mark.filterwarnings("error", "ignore:numpy.* size changed")
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize(
    ("flags", "status", "snapshots"),
    [
        ("--grid 5x4x3 --snapshot-every 0.04", 0, 4),
        ("--grid 4^3 --snapshot-every 0.04", 0, 4),
        ("--grid 9 --snapshot-every 0.04", 0, 4),
        ("--grid 7x4x5 --snapshot-every 0.04 --snapshot-stride 2", 0, 4),
        (f"--grid 5x4x3 --snapshot-every 0.01 {AT_ONCE}", 3, 2),
        ("--grid 5x4x3 --snapshot-every never", 0, 0),
    ],
)
def test_xarray_names_every_axis_without_a_warning(kgds, engine, flags, status, snapshots):
    kgds(f"{case(flags)} -o run.h5", status)
    fields, series, spectra = (
        xarray.load_dataset("run.h5", group=group, engine=engine)
        for group in ["fields", "series", "spectra"]
    )
    assert fields.phi.dims == fields.psi.dims == ("t", "z", "y", "x")
    assert set(fields.coords) == {"t", "z", "y", "x"}
    assert fields.sizes["t"] == snapshots
    if snapshots:
        assert abs(fields.phi.sel(t=0) - formula(fields.x, fields.y, fields.z)).max() < 1e-12
    assert all(variable.dims == ("t",) for variable in series.variables.values())
    assert np.array_equal(series.t, series.step * 0.01)
    assert spectra.power.dims == ("t", "k")
    assert spectra.power.sel(t=0).sum().item() == pytest.approx(series.phi_rms[0].item() ** 2)
    for group in [fields, series, spectra]:
        assert all(variable.attrs["long_name"] for variable in group.variables.values())


def open_in_vtk(name):
    reader = vtkXdmfReader()
    reader.SetFileName(name)
    reader.UpdateInformation()
    return reader, reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("run", "--grid 5x4x3"),
        ("run", "--grid 7x4x5 --snapshot-stride 2"),
        ("run", "--grid 5x4"),
        ("run", "--grid 5x1x3"),
        ("run", "--grid 9"),
        (" a&b <φ> 12:30", "--grid 5x4x3"),
    ],
)
def test_vtk_reads_a_time_series_with_the_right_axes(kgds, tmp_path, name, flags):
    (tmp_path / "folder").mkdir()
    path = shlex.quote(f"folder/{name}.h5")
    kgds(f"{case(flags)} --snapshot-every 0.04 -o {path}")
    kgds(f"resume {path} --t-end 0.14")
    reader, times = open_in_vtk(f"folder/{name}.xdmf")
    assert times == pytest.approx([0, 0.04, 0.08, 0.1, 0.12, 0.14])
    with h5py.File(f"folder/{name}.h5") as run:
        fields = run["fields"]
        for index, t in enumerate(times):
            reader.UpdateTimeStep(t)
            image = reader.GetOutputDataObject(0)
            assert image.GetDimensions() == fields["phi"].shape[:0:-1]
            phi, psi = (vtk_to_numpy(image.GetPointData().GetArray(key)) for key in ["phi", "psi"])
            assert np.array_equal(phi, fields["phi"][index].ravel())
            assert np.array_equal(psi, fields["psi"][index].ravel())
            if t == 0:
                assert phi == pytest.approx([formula(*image.GetPoint(i)) for i in range(len(phi))])


@pytest.mark.parametrize("unit", [1e-16, 1e-30, 1e-13])
def test_vtk_reads_snapshots_however_close_their_times_are(kgds, unit):
    flags = f"--length {unit} --dt {unit / 10} --t-end {2.1 * unit} --snapshot-every {unit}"
    printed = kgds(f"{flags} --grid 4x3x2 --backend cpu -o run.h5")
    reader, times = open_in_vtk("run.xdmf")
    assert ("units of 1e" in printed) == (unit < 1e-15)
    with h5py.File("run.h5") as run:
        assert len(times) == 4
        for t, listed, phi in zip(run["fields/t"], times, run["fields/phi"], strict=True):
            reader.UpdateTimeStep(listed)
            image = reader.GetOutputDataObject(0)
            assert np.array_equal(vtk_to_numpy(image.GetPointData().GetArray("phi")), phi.ravel())
            assert t == (image.GetFieldData().GetArray("t").GetValue(0) if unit < 1e-15 else listed)


def test_vtk_sees_only_the_snapshots_written(kgds):
    kgds(f"{case('--grid 5x4x3')} --snapshot-every 0.01 {AT_ONCE} -o run.h5", 3)
    assert open_in_vtk("run.xdmf")[1] == pytest.approx([0, 0.01])


def test_a_branch_has_its_own_times_and_grid_in_xarray_and_vtk(kgds):
    kgds(f"{case('--grid 5x4x3')} --hubble 1 --snapshot-every 0.04 -o run.h5")
    kgds("branch run.h5 --dt 0.005 --grid 10x4x3 --t-end 0.17 -o branch.h5")
    parent, branch = (xarray.load_dataset(name, group="fields") for name in ["run.h5", "branch.h5"])
    assert branch.t.values == pytest.approx([0.1, 0.12, 0.16, 0.17])
    assert open_in_vtk("branch.xdmf")[1] == pytest.approx(branch.t.values)
    xarray.testing.assert_allclose(branch.psi.sel(t=0.1, x=parent.x), parent.psi.sel(t=0.1))


@pytest.mark.filterwarnings("error", "ignore:numpy.* size changed")
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_named_fields_go_from_numpy_to_xarray_and_vtk(kgds, engine):
    names = ["psi", "psi_momentum", "χ", "χ_momentum"]
    data = dict(zip(names, np.random.default_rng(1).normal(size=(4, 3, 4, 5)), strict=True))
    np.savez("data.npz", **data)
    model = "--fields psi,χ --potential 'psi^2*χ^2' --backend cpu"
    printed = kgds(f"{model} --initial data.npz --t-end 0.002 --spectrum-every 1 -o run.h5")
    assert "warning" not in printed
    fields, series, spectra = (
        xarray.load_dataset("run.h5", group=group, engine=engine)
        for group in ["fields", "series", "spectra"]
    )
    reader, _ = open_in_vtk("run.xdmf")
    reader.UpdateTimeStep(0)
    points = reader.GetOutputDataObject(0).GetPointData()
    for name, values in data.items():
        assert fields[name].dims == ("t", "z", "y", "x")
        assert np.array_equal(fields[name].sel(t=0), values)
        assert np.array_equal(vtk_to_numpy(points.GetArray(name)), values.ravel())
    assert series["χ_kinetic"][0].item() == pytest.approx(np.mean(data["χ_momentum"] ** 2) / 2)
    assert spectra["χ_power"].sel(t=0).sum().item() == pytest.approx(np.mean(data["χ"] ** 2))

    first = fields.isel(t=0).drop_vars(["t", "step"]).drop_encoding()
    first.to_netcdf("saved.nc", engine=engine)
    kgds(f"{model} --initial saved.nc --t-end 0.002 -o again.h5")
    with h5py.File("again.h5") as again:
        assert again["fields/χ"][-1] == pytest.approx(fields["χ"][-1].values, rel=1e-12)


@pytest.mark.filterwarnings("error", "ignore:numpy.* size changed")
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_the_density_in_f32_and_the_histograms_reach_xarray_and_vtk(kgds, engine):
    extras = "--snapshot-density --snapshot-precision f32 --gravitational-waves"
    kgds(f"{case('--grid 5x3x3')} --snapshot-every 0.04 {extras} -o run.h5")
    fields, histograms = (
        xarray.load_dataset("run.h5", group=group, engine=engine)
        for group in ["fields", "histograms"]
    )
    assert fields.density.dtype == np.float32 and histograms.phi_counts.dims == ("t", "bin")
    counts, _ = np.histogram(fields.density[-1], 256)
    assert np.array_equal(histograms.density_counts[-1], counts)
    reader, times = open_in_vtk("run.xdmf")
    reader.UpdateTimeStep(times[-1])
    density = reader.GetOutputDataObject(0).GetPointData().GetArray("density")
    assert np.array_equal(vtk_to_numpy(density), fields.density[-1].values.ravel())
