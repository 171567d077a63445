"""The linear metric, linear theory and δN, as the package sees them."""

import numpy as np
import pytest

import kgds

pytestmark = pytest.mark.usefixtures("package")

CHAOTIC = {
    "potential": "phi^2/2",
    "expansion": "friedmann",
    "phi": 10,
    "psi": "-sqrt(2/3)",
    "noise": "vacuum",
    "noise_amplitude": 1e-5,
    "grid": "12^3",
    "length": 0.5,
    "t_end": 2.5,
    "backend": "cpu",
    "quiet": True,
}


def test_the_lattice_linear_theory_and_delta_n_give_one_variance():
    run = kgds.run(**CHAOTIC)
    assert run.config["metric"] == "linear"
    linear = kgds.run(**{**run.config, "linear": True})
    zeta = kgds.delta_n(run, quiet=True)
    variance, expected = (float(one.spectra.curvature_power[-1].sum()) for one in (run, linear))
    assert variance == pytest.approx(expected, rel=0.25)
    assert zeta.summary["rms"] ** 2 == pytest.approx(variance, rel=1e-3)
    assert float(zeta.fields.zeta.std()) == pytest.approx(zeta.summary["rms"])
    assert linear.summary["max_energy_error"] is None


def test_a_sweep_of_linear_theory_is_a_chart():
    chart = kgds.sweep(
        linear=True,
        fields=["phi", "chi"],
        potential="phi^4/4 + g*phi^2*chi^2/2",
        value={"phi": 1},
        set={"g": [1.875, 4]},
        grid=4,
        length=100,
        t_end=300,
        output="chart",
        quiet=True,
    )
    exponents = chart.spectra.chi_growth.isel(t=-1, k=0)
    np.testing.assert_allclose(exponents, [0.237686, 0], atol=2e-3)
