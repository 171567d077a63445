"""Runs the binary that the environment variable KGDS_GPU names, in a scratch folder."""

import os
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def binary() -> Path:
    if "KGDS_GPU" not in os.environ:
        pytest.fail("set KGDS_GPU to the path of the kgds-gpu binary")
    return Path(os.environ["KGDS_GPU"]).resolve()


@pytest.fixture
def package(binary: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """Lets the package, and any Python that a test starts, find the binary from a scratch folder."""
    monkeypatch.setenv("KGDS_GPU", str(binary))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2] / "python"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def kgds(binary: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Callable[..., str]:
    """Asserts the exit status, and returns what went to stderr."""
    monkeypatch.chdir(tmp_path)

    def run(arguments: str, status: int = 0) -> str:
        command = [str(binary), *shlex.split(arguments)]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
        assert done.returncode == status, done.stderr
        return done.stderr

    return run
