"""Measures against NumPy, and as the package and ParaView's reader see them."""

import os

import numpy as np
import pytest
from test_readers import open_in_vtk
from vtkmodules.util.numpy_support import vtk_to_numpy

import kgds

pytestmark = pytest.mark.usefixtures("package")

BACKENDS = ["cpu"] if "KGDS_SKIP_GPU_TESTS" in os.environ else ["cpu", "gpu"]
SITES, SIDE = 12, 6.0
MEASURES = {
    "dense": "mean(density*(density > 1.2*mean(density)))/mean(density)",
    "probe": "at(phi, 1, 2.1, 5.4)",
    "zeta": "H*phi/mean(phi_dot)",
}


@pytest.mark.parametrize("backend", BACKENDS)
def test_measures_are_what_numpy_makes_of_the_snapshots(backend):
    run = kgds.run(
        grid=[SITES] * 3,
        length=SIDE,
        phi=1,
        psi=-0.5,
        temperature=1,
        expansion="friedmann",
        dt=0.01,
        t_end=0.1,
        spectrum_every=0.1,
        measure=MEASURES,
        snapshot_fields=["phi", "psi", "zeta"],
        stop_when="a > 1.05",
        backend=backend,
        output="run.h5",
    )
    fields, series = run.fields.isel(t=-1), run.series.isel(t=-1)
    a, phi = float(fields.scale_factor), fields.phi.values
    assert run.series.scale_factor[-2] <= 1.05 < a
    speed, spacing = fields.psi.values / a**3, SIDE / SITES

    links = sum((np.roll(phi, way, axis) - phi) ** 2 for axis in range(3) for way in (1, -1))
    density = speed**2 / 2 + links / (4 * (a * spacing) ** 2) + phi**2 / 2 + phi**4 / 4
    dense = density[density > 1.2 * density.mean()].sum() / density.sum()
    assert 0.1 < dense < 0.9
    assert float(series.dense) == pytest.approx(dense, rel=1e-13)
    assert float(series.probe) == phi[11, 4, 2]

    zeta = float(fields.hubble) * phi / speed.mean()
    assert fields.zeta.values == pytest.approx(zeta, rel=1e-13)
    assert float(series.zeta_std) == pytest.approx(zeta.std(), rel=1e-13)
    n = np.fft.fftfreq(SITES, 1 / SITES)
    shells = np.rint(np.sqrt(n[:, None, None] ** 2 + n[:, None] ** 2 + n**2)).astype(int)
    power = np.bincount(shells.ravel(), (abs(np.fft.fftn(zeta) / SITES**3) ** 2).ravel())
    assert run.spectra.zeta_power.values[-1] == pytest.approx(power, rel=1e-11)
    counts, _ = np.histogram(zeta, 256)
    assert np.array_equal(run.histograms.zeta_counts.values[-1], counts)

    reader, times = open_in_vtk("run.xdmf")
    reader.UpdateTimeStep(times[-1])
    shown = reader.GetOutputDataObject(0).GetPointData().GetArray("zeta")
    assert np.array_equal(vtk_to_numpy(shown), fields.zeta.values.ravel())

    again = kgds.run(**run.config, output="again.h5")
    assert again.series.dense.equals(run.series.dense)
    assert b"probe" in kgds.plot(run, series=["probe"], x="efolds", output="p.svg").data
