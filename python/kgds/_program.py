"""Starts the program, passes on what it says, and sees that it ends.

It is a process of its own, which keeps its HDF5 apart from h5py's and a crash away from Python.
"""

import contextlib
import functools
import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import FrameType
from typing import Any

from ._errors import InputError, RunError, RunWarning
from ._progress import Progress

NAME = "kgds-gpu"
BAD_INPUT, STOPPED = 2, 3
WINDOWS_CRASHES = 0xC0000000


@functools.cache
def _installed() -> Path:
    """The program that came with this package, whether or not its folder is on the path."""
    places = [Path(__file__).parent.parent / "bin" / NAME]
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        files = importlib.metadata.files(NAME) or []
        places += [Path(file.locate()) for file in files if file.name in (NAME, NAME + ".exe")]
    places += [Path(found) for found in [shutil.which(NAME)] if found]
    for place in places:
        if place.is_file():
            return place.resolve()
    raise RunError(f"{NAME} was not found. Install the package again, or set KGDS_GPU to its path")


def warn(message: str) -> None:
    """Blames the first caller outside this package and its context managers."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (
        __package__,
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RunWarning, stacklevel=level)


def _event(line: bytes) -> dict[str, Any]:
    """A driver, or the parser of the arguments, writes plain text."""
    text = line.decode(errors="replace")
    if text.startswith('{"kind":'):
        with contextlib.suppress(ValueError):
            return dict(json.loads(text))
    return {"kind": "plain", "text": text}


def _stop(process: "subprocess.Popen[bytes]") -> list[str]:
    """Lets it save a checkpoint, unless Ctrl-C comes again. Returns its last warnings."""
    if os.name == "posix":
        process.terminate()
    try:
        # This also closes its stdin, which is a request to stop on any system.
        said = process.communicate()[1]
    except BaseException:
        process.kill()
        process.wait()
        raise
    return [event["text"] for event in map(_event, said.splitlines()) if event["kind"] == "warning"]


def call(arguments: Sequence[str], *, quiet: bool = True, warns: bool = True) -> Any:
    """The JSON that the program prints for these arguments."""
    command = [os.environ.get("KGDS_GPU") or str(_installed()), *arguments]
    errors: list[str] = []
    plain = ""
    with tempfile.TemporaryFile() as printed, contextlib.closing(Progress()) as progress:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=printed,
                stderr=subprocess.PIPE,
                # Under a launcher each Python is a task of its own, and only a root would answer.
                env={**os.environ, "KGDS_EVENTS": "1", "KGDS_MPI": "off", "NO_COLOR": "1"},
            )
        except ValueError as error:
            raise InputError(f"a setting cannot be passed on: {error}") from None
        except OSError as error:
            raise RunError(f"{command[0]} cannot be started: {error.strerror}") from None
        with process:
            try:
                for event in map(_event, process.stderr or ()):
                    kind, text = event["kind"], event["text"]
                    if kind == "error":
                        errors.append(text)
                    elif kind == "plain":
                        plain += text
                    elif kind == "warning" and warns:
                        progress.clear()
                        warn(text)
                    elif kind == "note" and not quiet:
                        progress.say(f"note: {text}")
                    elif kind == "progress" and not quiet:
                        progress.show(event["done"], text)
                process.wait()
            except BaseException:
                for text in _stop(process):
                    progress.say(text)
                raise
        printed.seek(0)
        output = printed.read()
    if plain and process.returncode in (0, STOPPED):
        print(plain, end="", file=sys.stderr)
    return _outcome(process.returncode, output, "\n".join(errors) or _gist(plain))


def _gist(usage: str) -> str:
    return usage.split("\n\nUsage:")[0].split("\n\nFor more")[0].removeprefix("error: ").strip()


def _outcome(status: int, output: bytes, complaint: str) -> Any:
    if status == BAD_INPUT:
        raise InputError(complaint)
    result = json.loads(output) if output and status in (0, 1, STOPPED) else None
    if status in (0, STOPPED) and result is not None:
        return result
    path = Path(result["output"]).absolute() if result else None
    if status < 0:
        complaint = f"{NAME} was ended by signal {-status}. A run that had begun can be resumed"
    elif status >= WINDOWS_CRASHES:
        complaint = f"{NAME} was ended with status {status:#x}. A run that had begun can be resumed"
    raise RunError(complaint or f"{NAME} ended with status {status}", path)
