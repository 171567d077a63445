"""Lattice simulations of scalar fields in an expanding universe, by the program kgds-gpu.

>>> run = kgds.run(form=2, p=6)
>>> run.series.energy_error.plot()

`help(kgds.run)` lists the settings.
"""

import contextlib as _contextlib
import importlib.metadata as _metadata

from . import _engine
from ._commands import branch, delta_n, resume, run, sweep
from ._errors import InputError, RunError, RunWarning
from ._pictures import Picture, curves, plot
from ._results import Run, Sweep, open

_engine.register()

with _contextlib.suppress(_metadata.PackageNotFoundError):
    __version__ = _metadata.version("kgds-gpu")

__all__ = [
    "InputError",
    "Picture",
    "Run",
    "RunError",
    "RunWarning",
    "Sweep",
    "branch",
    "curves",
    "delta_n",
    "open",
    "plot",
    "resume",
    "run",
    "sweep",
]
