"""Initial data as NumPy, xarray and h5py save them."""

import itertools
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray

DATA = np.random.default_rng(1).integers(1, 100, (5, 4, 6))
COORDINATES = {
    "z": 0.1 * np.arange(5),
    "y": np.arange(4) / 3,
    "x": np.linspace(0, 2 * np.pi, 6, endpoint=False),
}
BOX = [2 * np.pi, 4 / 3, 0.5]
FIELD = xarray.DataArray(DATA.astype(float), COORDINATES, name="phi")


def start(kgds, flags):
    printed = kgds(f"--initial {flags} --t-end 0 --backend cpu -o run.h5 --force")
    with h5py.File("run.h5") as run:
        fields = run["fields"]
        box = [fields[axis][1] * len(fields[axis]) for axis in "xyz" if len(fields[axis]) > 1]
        return fields["phi"][0], fields["psi"][0], box, printed


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4", ">f8", "i1", ">i2", "i4", "u2", "i8", "?"])
def test_numpy_files_of_any_type_and_order(kgds, dtype, order):
    data = (DATA if dtype == "u2" else DATA - 50).astype(dtype, order=order)
    np.save("phi.npy", data)
    np.savez_compressed("both.npz", phi=np.stack([data[::-1], data]).copy(order), psi=DATA)
    assert np.array_equal(start(kgds, "phi.npy")[0], data)
    phi, psi, _, printed = start(kgds, "both.npz")
    assert np.array_equal(phi, data)
    assert np.array_equal(psi, DATA)
    assert "holds 2 times; the last is used" in printed


@pytest.mark.parametrize("axes", list(itertools.permutations("xyz")))
def test_named_axes_in_any_order_and_direction(kgds, axes):
    times = xarray.concat([0 * FIELD, FIELD], "time").assign_coords(time=[0.0, 7.5])
    phi = times.transpose(axes[0], "time", *axes[1:]).isel({axes[1]: slice(None, None, -1)})
    xarray.Dataset({"phi": phi, "psi": -phi.T}).to_netcdf("data.nc")
    phi, psi, box, printed = start(kgds, "data.nc")
    assert np.array_equal(phi, DATA)
    assert np.array_equal(psi, -DATA)
    assert box == pytest.approx(BOX, rel=1e-14)
    assert "time = 7.5" in printed
    assert "warning" not in printed


def test_axes_from_labels_scales_and_arrays_beside_the_field(kgds):
    with h5py.File("labels.h5", "w") as file:
        file["out/u"] = DATA.T[None]
        for dimension, name in zip(file["out/u"].dims, "txyz", strict=True):
            dimension.label = name
            if name != "t":
                file[f"scales/{name}_0"] = COORDINATES[name].astype("f4")
                file[f"scales/{name}_0"].make_scale()
                dimension.attach_scale(file[f"scales/{name}_0"])
    np.savez("beside.npz", phi=DATA.T, **COORDINATES)
    for flags in ["labels.h5:/out/u", "beside.npz"]:
        phi, _, box, printed = start(kgds, flags)
        assert np.array_equal(phi, DATA)
        assert box == pytest.approx(BOX, rel=1e-6)
        assert "warning" not in printed

    xarray.DataArray(DATA[0].T, dims=["x", "y"]).to_netcdf("bare.nc")
    phi, _, box, _ = start(kgds, "bare.nc")
    assert np.array_equal(phi[0], DATA[0])
    assert box == pytest.approx([1, 1])


def test_packed_values_are_unpacked_and_missing_ones_refused(kgds):
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 3.0, "_FillValue": -999}
    FIELD.to_netcdf("packed.nc", encoding={"phi": packing})
    assert np.array_equal(start(kgds, "packed.nc")[0], DATA)
    holed = FIELD.copy()
    holed[3, 2, 1] = np.nan
    for encoding in [packing, {"dtype": "f4", "_FillValue": None, "missing_value": 1e20}]:
        holed.T.to_netcdf("holed.nc", encoding={"phi": encoding})
        message = kgds("--initial holed.nc --t-end 0 --backend cpu -o holed.h5", 2)
        assert "fill value" in message
        assert "(1, 2, 3)" in message
        assert not Path("holed.h5").exists()


@pytest.mark.parametrize(
    ("others", "words"),
    [
        ({"dphi_dt": DATA}, "--initial-momentum data.npz:/dphi_dt"),
        ({"rho": DATA, "pi": DATA}, "--initial-momentum data.npz:/pi"),
        ({"v": DATA}, "/v is not used"),
        ({"L": 20.0}, "/L looks meant for the run"),
        ({"X": DATA}, "/X looks meant for the run"),
        ({"x": np.arange(6.0)}, "none for y"),
    ],
)
def test_what_looks_meant_for_the_run_and_is_not_used_is_refused(kgds, others, words):
    np.savez("data.npz", phi=DATA, **others)
    assert words in kgds("--initial data.npz --t-end 0", 2)
    start(kgds, "data.npz --initial-momentum 0 --length 20")


def test_doubtful_files_are_refused_with_the_remedy(kgds):
    FIELD.assign_coords(x=np.arange(6) ** 2).to_netcdf("uneven.nc")
    FIELD.to_netcdf("classic.nc", format="NETCDF3_CLASSIC")
    np.save("complex.npy", DATA * 1j)
    np.save("objects.npy", np.array([{}, 1]))
    np.save("spare.npy", DATA[..., None])
    np.savez("two.npz", DATA, DATA)
    np.savetxt("text.txt", DATA[0])
    np.savez("spoilt.npz", phi=DATA)
    spoilt = bytearray(Path("spoilt.npz").read_bytes())
    spoilt[600] ^= 1
    Path("spoilt.npz").write_bytes(spoilt)
    for file, words in {
        "uneven.nc": "not evenly spaced",
        "classic.nc": "nccopy",
        "complex.npy": ".real",
        "objects.npy": "real numbers",
        "spare.npy": "Leave out the last axis",
        "two.npz": "--initial two.npz:/arr_0",
        "text.txt": "np.loadtxt",
        "spoilt.npz": "checksum",
    }.items():
        assert words in kgds(f"--initial {file} --t-end 0 --backend cpu -o run.h5", 2)
    assert np.array_equal(start(kgds, "uneven.nc --length 1")[0], DATA)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_what_netcdf_left_unwritten_is_refused_in_any_type(kgds, dtype):
    def save(rows):
        with netCDF4.Dataset("phi.nc", "w") as file:
            file.createDimension("y", 2)
            file.createDimension("x", 3)
            phi = file.createVariable("phi", dtype, ("y", "x"), chunksizes=(1, 3))
            phi.scale_factor = 0.5
            phi[:rows] = 3

    save(1)
    assert "missing data" in kgds("--initial phi.nc --t-end 0 --backend cpu", 2)
    save(2)
    assert (start(kgds, "phi.nc")[0] == 3).all()


def test_the_largest_whole_numbers_are_data_where_nothing_marks_them(kgds):
    with h5py.File("plain.h5", "w") as file:
        file["phi"] = np.array([65535, 0], "u2")
    xarray.DataArray(np.array([255, 0], "u1"), dims="x", name="phi").to_netcdf(
        "bytes.nc", engine="netcdf4"
    )
    assert start(kgds, "plain.h5")[0].max() == 65535 and start(kgds, "bytes.nc")[0].max() == 255
