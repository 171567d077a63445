"""The package `kgds`, as a user calls it."""

import os
import pty
import pydoc
import signal
import subprocess
import sys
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

SHORT = {"backend": "cpu", "t_end": 0.01}
ENDLESS = "backend='cpu', t_end=1e6, series_every=1, output='run.h5'"


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def start_endless(**streams):
    """A Python that makes a run, once that has a few rows."""
    # A shell's background job inherits an ignored SIGINT, which Python would leave so.
    script = "import kgds, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    script += f"kgds.run({ENDLESS}, max_wall_time='120s')"
    python = subprocess.Popen([sys.executable, "-c", script], **streams)
    wait_for(lambda: Path("run.h5").exists() and kgds.open("run.h5").summary["rows"] > 3)
    return python


def test_a_run_equals_the_command_lines_and_its_config_repeats_it(binary):
    run = kgds.run(form=2, p=np.int64(6), lambda_=np.float32(0.1), grid=(8, 6), **SHORT)
    flags = "--form 2 --p 6 --lambda 0.1 --grid 8x6 --backend cpu --t-end 0.01 -o typed.h5"
    subprocess.run([binary, *flags.split()], check=True)
    with h5py.File("typed.h5") as typed:
        assert np.array_equal(run.fields.phi, typed["fields/phi"])
        assert np.array_equal(run.series.energy, typed["series/energy"])
        assert np.array_equal(
            run.fields.phi[::-3, 0, [4, 1], 2], typed["fields/phi"][:][::-3, 0, [4, 1], 2]
        )
    assert run.fields.phi.dims == ("t", "z", "y", "x")
    assert run.summary["status"] == "complete" and run.summary["wall_seconds"] > 0
    assert run.path.is_absolute() and not run.spectra
    assert kgds.run(**run.config).fields.identical(run.fields)


def test_help_lists_the_programs_settings(binary):
    shown = pydoc.render_doc(kgds.run)
    help_text = subprocess.check_output([binary, "--help"], text=True)
    flags = [line.split()[0] for line in help_text.splitlines() if line.startswith("      --")]
    keywords = [flag[2:].split("[")[0].replace("-", "_") for flag in flags]
    assert len(keywords) > 40
    assert [key for key in keywords if key not in shown] == ["dry_run", "json"]


def test_nothing_passes_through_a_shell():
    name = "-a $(touch hacked); `b` 'c' χ.h5"
    run = kgds.run(output=name, **SHORT)
    assert run.path.name == name and kgds.resume(name, t_end=0.02).summary["t"] == 0.02
    assert run.plot(title="--$HOME").data.startswith(b"\x89PNG")
    assert not Path("hacked").exists()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"p": 1}, "--p 1"),
        ({"hubbel": 1}, "--hubble"),
        ({"p": [3, 5]}, "kgds.sweep"),
        ({"phi": "sin(2 pi x)"}, "operator is missing"),
        ({"phi": np.sin}, "not a ufunc"),
        ({"phi": "1\0"}, "null byte"),
        ({"force": "no"}, "True or False"),
        ({"phi": np.ones(4, complex)}, "complex128"),
        ({"phi": [[1, 2], [3]]}, "no array of numbers"),
        ({"phi": np.ones(4), "psi": np.ones(5)}, "share their sites"),
        ({"phi": np.ma.masked_array([1, 2.0], [0, 1])}, "phi"),
        ({"phi": np.ones(4), "grid": 5}, "4x1x1"),
        ({"phi": np.ones(4), "amplitude": 2}, "--initial <arrays> set"),
        ({"phi": np.array([1, np.nan])}, "Mend it in <arrays>"),
        ({"value": {"chi": np.ones(4)}}, "not among the fields"),
        ({"phi": np.ones(4), "output": "no/run.h5"}, "cannot be saved"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(settings, words):
    with pytest.raises(kgds.InputError, match=words):
        kgds.run(**SHORT, **settings)
    assert os.listdir() == []


def test_failures_and_warnings_have_the_programs_words():
    with pytest.warns(kgds.RunWarning, match="Form III") as caught:
        kgds.run(form=3, **SHORT)
    assert caught[0].filename == __file__
    with pytest.raises(kgds.RunError, match="blew up") as failure:
        kgds.run(lambda_=-1, phi=4, grid=1, backend="cpu", t_end=9, dt=1e-4)
    assert kgds.open(failure.value.path).summary["status"] == "failed"
    with pytest.warns(kgds.RunWarning, match="wall-time"):
        assert kgds.run(backend="cpu", max_wall_time="0.001s").summary["status"] == "interrupted"


def test_arrays_are_initial_data():
    data = np.random.default_rng(1).normal(size=(3, 4, 5))
    run = kgds.run(phi=data, psi=2, length=8, **SHORT)
    start = run.fields.isel(t=0)
    assert np.array_equal(start.phi, data) and (start.psi == 2).all()
    assert kgds.run(**run.config).fields.identical(run.fields)

    # Named axes may come in any order, and their coordinates give the box.
    again = kgds.run(initial=start[["phi", "psi"]].transpose("x", "z", "y"), **SHORT)
    xr.testing.assert_allclose(again.fields, run.fields, rtol=1e-13)
    plane = kgds.run(phi=data[0].T, psi="2*x", **SHORT).fields.isel(t=0, z=0)
    assert np.array_equal(plane.phi, data[0].T) and (plane.psi == 2 * plane.x).all()


def test_named_fields_mix_arrays_numbers_and_formulas():
    chi = xr.DataArray(np.arange(12).reshape(4, 3), {"x": [0, 0.5, 1, 1.5], "y": [0, 1, 2]})
    run = kgds.run(
        fields=["phi", "χ", "idle"],
        potential="g*phi^2*χ^2 + idle^2",
        set={"g": 0.5},
        value={"phi": "g*x + y/Ly", "χ": chi},
        velocity={"χ": -chi, "phi": "3 + 0*x"},
        quiet=True,
        **SHORT,
    )
    start = run.fields.isel(t=0, z=0).transpose("x", "y")
    assert run.config["length"] == [2, 3, 1]
    assert np.array_equal(start["χ"], chi) and np.array_equal(start["χ_momentum"], -chi)
    assert np.allclose(start.phi, 0.5 * start.x + start.y / 3, rtol=1e-15)
    assert (start.phi_momentum == 3).all() and (start.idle == 0).all()


def test_an_array_joins_what_a_config_gives_the_other_fields():
    Path("two.toml").write_text(
        'fields = ["a", "b"]\npotential = "a*b"\nvalue = { a = "2*x", b = 5 }\nvelocity.b = 3'
    )
    start = kgds.run(config="two.toml", value={"b": np.ones(4)}, **SHORT).fields.isel(t=0)
    assert (start.a == 2 * start.x).all() and (start.b == 1).all() and (start.b_momentum == 3).all()


def test_beside_an_array_the_keywords_may_complete_a_config():
    Path("runs").mkdir()
    Path("runs/part.toml").write_text('hubble = 1\nseed = 3\nphi = 2\noutput = "part.h5"')
    run = kgds.run(config="runs/part.toml", psi=np.ones(4), noise="power-law", **SHORT)
    assert run.series.phi_mean[0] == pytest.approx(2) and run.config["seed"] == 3
    assert Path(run.config["initial"]).parent == run.path.parent == Path("runs").resolve()


def test_no_list_of_a_sweep_is_lost_beside_an_array_or_taken_for_one():
    Path("two.toml").write_text('fields = "a b"\npotential = "a*b"\nvalue.a = [1, 2]')
    with pytest.raises(kgds.InputError, match="takes a only as one number"):
        kgds.sweep(config="two.toml", value={"b": np.ones(4)}, output="s", **SHORT)
    with pytest.raises(kgds.InputError, match="takes one array"):
        kgds.sweep(phi=[np.ones(4), np.zeros(4)], output="s", **SHORT)
    with pytest.raises(kgds.InputError, match="one field on 3 sites"):
        kgds.sweep(phi=np.linspace(1, 2, 3), output="s", **SHORT)


def test_a_stored_momentum_is_not_taken_for_a_velocity_in_silence():
    fields = kgds.run(hubble=2, **SHORT).fields
    last = fields.isel(t=-1)
    for start in [{"initial": fields}, {"phi": last.phi, "psi": last.psi}]:
        with pytest.raises(kgds.InputError, match="a³ times"):
            kgds.run(**start, **SHORT)
    kgds.run(phi=last.phi, psi=last.psi / np.exp(0.06), **SHORT)
    kgds.run(initial=fields.isel(t=0), **SHORT)
    kgds.run(initial=kgds.run(**SHORT).fields, **SHORT)


def test_a_momentum_is_refused_from_a_branch_a_sweep_and_without_its_time():
    parent = kgds.run(hubble=2, **SHORT)
    branch = kgds.branch(parent, hubble=0, t_end=0.02)
    assert np.allclose(branch.series.scale_factor, np.exp(0.02), rtol=1e-15)
    swept = kgds.sweep(hubble=[0, 2], output="s", **SHORT).fields
    for start in [
        branch.fields.isel(t=-1),
        branch.fields.isel(t=0, drop=True),
        parent.fields.isel(t=-1, drop=True).load(),
        swept.sel(hubble=2).isel(t=-1),
    ]:
        with pytest.raises(kgds.InputError, match="a³ times"):
            kgds.run(initial=start, hubble=0, **SHORT)
    kgds.run(initial=parent.fields.isel(t=0, drop=True), **SHORT)
    kgds.run(initial=swept.sel(hubble=0).isel(t=-1), **SHORT)


def test_a_formula_beside_an_array_follows_the_lattice_and_uses_its_constants():
    values = np.random.default_rng(2).normal(size=(3, 4))
    array = xr.DataArray(values, {"y": [2, 1, 0], "x": [0, 1, 2, 3]})
    run = kgds.run(phi=array, psi="d*y", set={"c": 2, "d": "c"}, **SHORT)
    start = run.fields.isel(t=0, z=0)
    assert np.array_equal(start.phi, values[::-1]) and np.allclose(start.psi - 2 * start.y, 0)
    assert kgds.run(**run.config).fields.identical(run.fields)
    with pytest.warns(kgds.RunWarning, match="idle=1 has no effect"):
        kgds.run(phi=array, psi="c", set={"c": 2, "idle": 1}, **SHORT)
    shifted = array.assign_coords(x=array.x - 2)
    kgds.run(phi=shifted, psi="y*exp(1)", **SHORT)
    with pytest.warns(kgds.RunWarning, match="the array has x = -2"):
        kgds.run(phi=shifted, psi="x", **SHORT)


def test_a_branch_obeys_a_keyword_and_a_whole_config_repeats_its_run():
    model = {"expansion": "power-law", "hubble": 0.5, "term": ["1:5"], "phi": "c", "set": {"c": 1}}
    parent = kgds.run(**model, grid=1, t_end=4, dt=0.01, backend="cpu")
    same = kgds.branch(parent, config=parent.config, t_end=5)
    assert same.series.hubble[0] == pytest.approx(0.1)
    for changes, hubble in [
        ({"hubble": 0.5}, 0.5),
        ({"hubble": 0.5, "expansion": "de-sitter"}, 0.5),
        ({"dt": 0.005, "term": []}, 0.1),
    ]:
        branch = kgds.branch(parent, t_end=5, **changes)
        assert branch.series.hubble[0] == pytest.approx(hubble)
        again = kgds.branch(parent, config=branch.config)
        assert again.config == branch.config and again.fields.identical(branch.fields)
    assert branch.config["term"] == "none"
    with pytest.raises(kgds.InputError, match="settings of a branch"):
        kgds.run(**branch.config)


def test_a_list_of_numbers_is_one_box_and_a_sweep_says_so():
    with pytest.warns(kgds.RunWarning, match="one value, 8x16"):
        assert len(kgds.sweep(grid=[8, 16], output="one", **SHORT).runs) == 1
    sweep = kgds.sweep(grid=["8", "16"], length=np.array([1, 2.5]), output="four", **SHORT)
    assert sweep.parameters == {"grid": [8, 16], "length": [1, 2.5]}


def test_results_are_lazy_and_never_those_of_another_run():
    run = kgds.run(output="run.h5", snapshot_every=0.005, **SHORT)
    fields = run.fields
    with h5py.File("run.h5", "r+") as file:
        file["fields/phi"][1] = 7
    assert (fields.phi[1] == 7).all()
    kgds.run(output="run.h5", force=True, snapshot_every=0.005, p=5, **SHORT)
    with pytest.raises(kgds.RunError, match="has changed"):
        fields.psi.load()
    assert run.config["p"] == 5

    early = run.series
    longer = kgds.resume(run, t_end=0.02)
    assert early.equals(longer.series.isel(t=slice(11))) and run.series.t[-1] == 0.02
    assert kgds.branch(run, from_=0.01).fields.phi[-1].equals(longer.fields.phi[-1])


def test_a_live_run_and_a_killed_one_show_only_written_rows():
    python = start_endless(start_new_session=True)
    run = kgds.open("run.h5")
    rows = run.series.sizes["t"]
    assert run.summary["live"] and np.isfinite(run.series.energy).all()
    wait_for(lambda: run.series.sizes["t"] > rows)
    os.killpg(python.pid, signal.SIGKILL)
    python.wait()
    wait_for(lambda: not run.summary["live"])
    assert np.array_equal(run.series.t, np.arange(run.summary["rows"]))
    assert np.isfinite(run.series.to_dataarray()).all() and run.fields.phi.shape[0] == 1
    assert "killed" in repr(run)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_a_run_stops_resumably_with_its_python(sent):
    python = start_endless(stderr=subprocess.PIPE, text=True)
    python.send_signal(sent)
    said = python.communicate()[1]
    if sent == signal.SIGINT:
        assert "KeyboardInterrupt" in said and "resume run.h5" in said
        assert not kgds.open("run.h5").summary["live"]
    wait_for(lambda: kgds.open("run.h5").summary["status"] == "interrupted")
    end = kgds.open("run.h5").summary["t"] // 1 + 2
    wait_for(lambda: not Path(".run.h5.lock").exists())
    assert kgds.resume("run.h5", t_end=end).summary["status"] == "complete"


def test_a_task_of_a_launcher_makes_a_run_of_its_own(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "1")
    monkeypatch.setenv("PMI_SIZE", "2")
    assert kgds.run(**SHORT).summary["status"] == "complete"


def test_a_terminal_gets_a_bar():
    reader, terminal = pty.openpty()
    python = start_endless(stderr=terminal)
    shown = b""
    while b"% " not in shown:
        shown += os.read(reader, 4096)
    python.send_signal(signal.SIGINT)
    python.wait()
    assert b"\r[" in shown


def test_a_sweep_has_its_parameters_as_dimensions():
    model = {"potential": "g*phi^4", "backend": "cpu", "spectrum_every": 0.01, "t_end": 0.02}
    model |= {"length": "g", "series_every": 0.01}
    sweep = kgds.sweep(form=[2, 1], set={"g": np.array([1.5, 3, 2])}, output="s", **model)
    assert sweep.parameters == {"form": [2, 1], "g": [1.5, 3, 2]}
    single = kgds.run(form=1, set={"g": 3}, **model)
    for opened in [sweep, kgds.open("s")]:
        assert opened.series.energy.dims == ("form", "g", "t")
        assert np.array_equal(opened.series.energy.sel(form=1, g=3), single.series.energy)
    power = sweep.spectra.power.sel(form=1, g=3).dropna("k")
    assert np.array_equal(power, single.spectra.power)
    assert (sweep.summary.status == "complete").all()
    assert sweep.plot("errors").data.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "lists",
    [
        {"stepper": ["implicit", "pointwise"]},
        {"expansion": ["de-sitter", "friedmann"], "clock": ["cosmic", "conformal"]},
        {"noise": ["none", "vacuum"]},
    ],
)
def test_a_choice_and_not_what_follows_from_it_is_the_dimension(lists):
    assert kgds.sweep(**lists, output="s", **SHORT).parameters == lists
    assert kgds.open("s").parameters == lists


@pytest.mark.parametrize("key", ["damping", "absorb", "relax", "cosine"])
def test_a_zero_that_turns_something_off_is_still_a_coordinate(key):
    kgds.sweep(**{key: [0, 0.01]}, output="s", **SHORT)
    assert kgds.open("s").parameters == {key: [0, 0.01]}


def test_a_table_has_its_files_name_as_a_coordinate():
    for name, slope in [("low.txt", 1), ("high.txt", 2)]:
        Path(name).write_text(f"0 0\n1 {slope}\n")
    tables = {"f": ["low.txt", "high.txt"]}
    swept = kgds.sweep(table=tables, phi="f(0.5)", grid=1, output="s", **SHORT)
    assert swept.series.phi_mean.sel(table_f="high.txt")[0] == 1


def test_a_mapping_is_taken_as_a_config_file_is():
    Path("f.txt").write_text("0 0\n1 2\n")
    config = {"table": {"f": "f.txt"}, "phi": "f(0.5)", "grid": 1, "mass_squared": 9, **SHORT}
    run = kgds.run(config=config, mass=2)
    assert run.config["mass_squared"] == 4 and run.series.phi_mean[0] == 1
    assert kgds.run(config=run.config).fields.identical(run.fields)


def test_a_sweep_lines_up_other_steps_and_ends():
    sweep = kgds.sweep(
        phi=np.ones(4), mass=[0.1], dt=[0.1, 0.03], t_end=0.6, backend="cpu", lambda_=0, output="s"
    )
    assert sweep.series.mass_.dims == ("mass", "dt", "t")
    shared = sweep.series.phi_mean.sel(mass=0.1).dropna("t")
    assert np.allclose(shared.t, [0, 0.3, 0.6]) and np.allclose(shared, np.cos(0.1 * shared.t))
