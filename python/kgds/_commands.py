"""The commands that make runs."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import _arrays, _config, _program, _settings
from ._errors import InputError
from ._results import Run, Sweep


def _call(command: list[str], settings: dict[str, Any], *files: str | os.PathLike[str]) -> Any:
    quiet = bool(settings.pop("quiet", False))
    if "origin" in settings:
        raise InputError(
            "these are the settings of a branch, which starts from a state of another run. "
            "kgds.branch(parent, config=config) repeats it"
        )
    flags = _settings.flags(settings, sweeps=command == ["sweep"])
    paths = [str(Path(file).expanduser().absolute()) for file in files]
    result = _program.call([*command, "--json", *flags, *paths], quiet=quiet)
    if "status" not in result:
        raise InputError("the config asks for a dry run, which has no result. Remove dry_run")
    return result


def run(**settings: Any) -> Run:
    """Makes a run, and returns it.

    >>> kgds.run(form=2, p=6, output="paper.h5")
    >>> kgds.run(phi=array, length=8, t_end=5)
    >>> kgds.run(fields=["phi", "chi"], potential="phi^4/4 + g*phi^2*chi^2/2", set={"g": 2},
    ...          value={"phi": 1, "chi": array}, expansion="friedmann", t_end=50)

    The keywords are those below, `config` for a TOML file or a mapping of them, and `quiet` to hide
    the progress. `set`, `value` and `velocity` are dicts. Initial data may be NumPy arrays, which are
    (z, y, x), or xarray's. Ctrl-C stops the run so that `kgds.resume` can go on with it.

    Bad input raises `InputError`, and a run that fails `RunError`.
    """
    with _config.in_a_file(settings) as named, _arrays.saved(named) as saved:
        summary = _call([], saved)
    return Run(summary["output"], summary)


def resume(run: str | os.PathLike[str], /, **settings: Any) -> Run:
    """Goes on with a run that stopped, or takes it to a later `t_end`."""
    summary = _call(["resume"], _settings.normalised(settings), run)
    return Run(summary["output"], summary)


def branch(run: str | os.PathLike[str], /, **settings: Any) -> Run:
    """Starts a new file from the latest state of a run, or that at the time `from_`.

    It has that run's settings, except those given. A whole config, as in `config=run.config`,
    changes only what differs from the run's, and that of a branch repeats the branch.
    """
    with _config.in_a_file(settings) as changes:
        summary = _call(["branch"], changes, run)
    return Run(summary["output"], summary)


def sweep(**settings: Any) -> Sweep:
    """Makes a run for each combination of the lists among the settings, in the folder `output`.

    >>> kgds.sweep(p=[3, 5], set={"g": [1, 2]}, output="folder").series.energy.sel(p=5, g=1)

    A list of numbers for `grid` or `length` is the axes of one: several are ["32^3", "64^3"].
    Called again, it skips the complete runs and resumes the others.
    """
    with _config.in_a_file(settings) as named, _arrays.saved(named, sweeps=True) as saved:
        folder = _call(["sweep"], saved)["output"]
    constants = saved.get("set")
    given = {**saved, **(constants if isinstance(constants, Mapping) else {})}
    listed = [key for key, value in given.items() if _settings.is_list(value)]
    return Sweep(folder, [key for key in listed if key not in ("grid", "length")])


def delta_n(
    run: str | os.PathLike[str],
    /,
    *,
    output: str | os.PathLike[str] | None = None,
    efolds: float | None = None,
    from_: float | None = None,
    force: bool = False,
    threads: int | None = None,
    quiet: bool = False,
) -> Run:
    """Takes each site of an inflating run to a common density, and returns a run with the field `zeta`.

    That density is where the mean fields stop inflating, or have gone `efolds` further.
    The summary of the result has `rms`, `skewness` and `f_nl`.
    """
    path = None if output is None else Path(output).expanduser()
    given = {"output": path, "efolds": efolds, "from": from_, "threads": threads}
    flags = [f"--{name}={value}" for name, value in given.items() if value is not None] + ["--force"] * force
    found = _program.call(["delta-n", "--json", *flags, str(Path(run).expanduser().absolute())], quiet=quiet)
    return Run(found["output"], found)


run.__doc__ = inspect.cleandoc(run.__doc__ or "") + "\n" + _settings.listing()
