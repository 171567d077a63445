"""The numbers behind the pictures, drawing on matplotlib's axes, and the gallery."""

from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest

import kgds

matplotlib.use("agg")

pytestmark = [
    pytest.mark.filterwarnings("error::kgds.RunWarning"),
    pytest.mark.usefixtures("package"),
]

ROOT = Path(__file__).parents[2]
NOISY = {"grid": "12^2", "noise": "vacuum", "t_end": 1, "spectrum_every": 0.5, "backend": "cpu"}


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    # Drawing is what parses the labels.
    figure.canvas.draw()
    plt.close(figure)


def test_curves_are_the_mean_and_the_spread_of_the_files():
    sweep = kgds.sweep(**NOISY, seed=[1, 2, 3], lambda_=[1, 2], output="seeds")
    curves = sweep.curves(series="phi_rms")
    stored = sweep.series.phi_rms.sel({"lambda": 2})
    one = curves.sel({"lambda": 2}).squeeze()
    assert np.allclose(one.x, stored.t) and np.allclose(one.y, stored.mean("seed"), rtol=1e-14)
    assert np.allclose(one.spread, stored.std("seed", ddof=1), rtol=1e-10)
    assert curves.x.attrs == {"long_name": "t", "units": "code units"}
    assert "3 seeds" in curves.remarks


def test_spectra_carry_the_scale_factor_and_the_hubble_rate():
    run = kgds.run(**NOISY, hubble=0.5)
    branch = kgds.branch(run, hubble=0.25, t_end=2)
    for one, a, hubble in [(run, np.exp(0.5), 0.5), (branch, np.exp(0.75), 0.25)]:
        for last in [one.spectra.isel(t=-1), one.curves("variance").isel(curve=-1)]:
            assert np.allclose([last.scale_factor, last.hubble], [a, hubble], rtol=1e-14)


def test_the_waves_today_are_in_hertz():
    waves = {"gravitational_waves": True, "expansion": "power-law", "planck_mass": 1e3}
    run = kgds.run(**{**NOISY, "grid": "8^3"}, hubble=0.1, **waves)
    first, second = (run.curves("gw-today", energy_unit=unit) for unit in (1e10, 4e10))
    assert (first.x.units, first.y.units) == ("Hz", "1")
    assert np.allclose(second.x, 2 * first.x)


def test_curves_are_drawn_on_the_users_axes(ax):
    sweep = kgds.sweep(**NOISY, seed=[1, 2], output="seeds")
    line, band = sweep.plot("variance", time=1, ax=ax)
    assert list(ax.lines) == [line] and list(ax.collections) == [band]
    assert np.array_equal(line.get_ydata(), sweep.curves("variance", time=1).y[0])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")

    labels = ["costs $5", r"\frac and $x$"]
    lines = kgds.plot(*sweep.runs, kind="variance", label=labels, ax=ax)
    assert len(lines) == 2 and len(ax.get_legend().get_texts()) == 2


def test_our_own_labels_are_typeset(ax):
    assert len(kgds.run(hubble=0.001, t_end=0.1, backend="cpu").plot("errors", ax=ax)) == 2


def test_a_slice_is_an_image_of_the_snapshot(ax):
    run = kgds.run(**{**NOISY, "grid": "12x8", "length": "3x2x1"})
    (image,) = run.plot("slice", ax=ax)
    assert np.array_equal(image.get_array(), run.fields.phi.isel(t=-1, z=0))
    assert np.allclose(image.get_extent(), [-0.125, 2.875, -0.125, 1.875]) and image.colorbar
    with pytest.raises(kgds.InputError, match="one panel"):
        run.plot(ax=ax)
    with pytest.raises(kgds.InputError, match="no curves"):
        run.curves("slice")


# It goes before the gallery's own cells, and makes each run small.
SHRINK = """
import kgds

SMALL = {
    "walls.toml": {"grid": "24^3", "length": 19, "t_end": 8, "seed": [1, 2]},
    "strings.toml": {"grid": "24^3", "length": 17, "t_end": 15, "relax": 1},
    "oscillons.toml": {"grid": "16^3", "length": 16, "t_end": 20},
    "bubbles.toml": {"grid": "40^3", "length": 24, "bubbles": 2, "t_end": 10},
    "ultra-slow-roll.toml": {"grid": "12^3"},
    "resonance.toml": {"grid": 32, "length": 32, "t_end": 90},
}

def shrunk(start):
    def with_small_settings(**settings):
        if "n" in settings.get("set", {}):
            settings["set"] = {"n": [10, 20, 30]}
        name = settings["config"].rpartition("/")[2]
        return start(**{**settings, **SMALL.get(name, {}), "backend": "cpu"})
    return with_small_settings

kgds.run, kgds.sweep = shrunk(kgds.run), shrunk(kgds.sweep)
"""


def test_the_gallery_draws_each_figure_in_ten_lines():
    notebook = nbformat.read(ROOT / "docs/gallery.ipynb", as_version=4)
    setup, *figures = (cell for cell in notebook.cells if cell.cell_type == "code")
    assert all(len(cell.source.splitlines()) <= 10 for cell in figures)
    source = setup.source.replace("../configs", (ROOT / "configs").as_posix())
    setup.source = f"%matplotlib inline\n{SHRINK}\n{source}"
    messages = []

    class Client(nbclient.NotebookClient):
        def process_message(self, msg, cell, cell_index):
            messages.append(msg["content"])
            return super().process_message(msg, cell, cell_index)

    Client(notebook, timeout=300).execute()
    shown = [message["data"] for message in messages if "data" in message]
    assert any("<progress" in data.get("text/html", "") for data in shown)
    assert sum("image/png" in data for data in shown) == len(figures) == 7
    assert [message["text"] for message in messages if message.get("name") == "stderr"] == []
