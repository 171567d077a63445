"""The package's pipes, interrupts and open files, by means that Windows has too."""

import _thread
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import kgds

pytestmark = pytest.mark.usefixtures("package")

ENDLESS = {"backend": "cpu", "t_end": 1e6, "series_every": 1, "output": "run.h5"}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_rows():
    return Path("run.h5").exists() and kgds.open("run.h5").series.t.size > 0


def assert_resumes():
    end = kgds.open("run.h5").summary["t"] + 0.01
    assert kgds.resume("run.h5", t_end=end).summary["status"] == "complete"


def test_a_dataset_does_not_stand_in_the_way_of_its_file():
    path = Path("dossier à part") / "essai n°1.h5"
    path.parent.mkdir()
    settings = {"backend": "cpu", "t_end": 0.01, "output": path, "phi": [0.0, 1.0, 0.5, -1.0]}
    run = kgds.run(**settings, dt=0.001)
    series, fields = run.series, run.fields
    assert fields.phi[0].values.ravel().tolist() == settings["phi"]
    assert kgds.resume(run, t_end=0.02).series.t.size == 2 * series.t.size - 1
    with pytest.raises(kgds.InputError, match="essai n°1.h5"):
        kgds.run(**settings)
    kgds.run(**settings, mass=2, force=True)
    with pytest.raises(kgds.RunError):
        series.energy.load()
    path.unlink()


def test_a_notebooks_stop_button_leaves_a_checkpoint():
    def press():
        wait_for(has_rows)
        _thread.interrupt_main()

    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        kgds.run(**ENDLESS)
    assert kgds.open("run.h5").summary["status"] == "interrupted"
    assert_resumes()


def test_a_run_ends_with_a_python_that_is_killed():
    command = [sys.executable, "-c", f"import kgds; kgds.run(**{ENDLESS}, quiet=True)"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as python:
        wait_for(has_rows)
        python.kill()
    wait_for(lambda: not kgds.open("run.h5").summary["live"])
    assert kgds.open("run.h5").summary["status"] == "interrupted"
    assert_resumes()
