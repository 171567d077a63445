"""The numbers behind the program's curves, as a Dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ._errors import InputError

FACTS = {"t": "time", "scale_factor": "scale factor a", "hubble": "Hubble rate H"}


def dataset(figure: Mapping[str, Any]) -> xr.Dataset:
    """A row for each curve, filled up with NaN."""
    rows = [(panel, curve) for panel in figure["panels"] for curve in panel["curves"]]
    if not rows:
        raise InputError("this kind has no curves. `fields` holds the snapshots")
    panels, curves = zip(*rows, strict=True)
    length = max(len(curve["x"]) for curve in curves)
    dims = ("curve", "point")

    def table(name: str) -> NDArray[np.float64]:
        values = np.full((len(curves), length), np.nan)
        for row, curve in zip(values, curves, strict=True):
            row[: len(curve[name])] = np.array(curve[name], float)
        return values

    across, up = (_attributes([panel[axis] for panel in panels]) for axis in "xy")
    spread = {**up, "long_name": "standard deviation over the seeds"}
    variables = {"y": (dims, table("y"), up), "spread": (dims, table("spread"), spread)}
    coords: dict[str, Any] = {
        "x": (dims, table("x"), across),
        "label": ("curve", [curve["label"] for curve in curves]),
        "panel": ("curve", [panel["name"] for panel in panels]),
    }
    for name in {name: None for curve in curves for name in curve["facts"]}:
        values = np.array([curve["facts"].get(name) for curve in curves], float)
        is_taken = name in (*coords, *variables, *dims)
        attrs = {"long_name": FACTS.get(name, name)}
        coords[name + "_" * is_taken] = ("curve", values, attrs)
    found = xr.Dataset(variables, coords, {"remarks": "\n".join(figure["remarks"])})
    for name in list(coords)[1:]:
        found = found.set_xindex(name)
    return found


def _attributes(axes: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Those of several panels' axes are listed."""
    return {
        name: "; ".join(dict.fromkeys(axis[key] for axis in axes))
        for name, key in [("long_name", "label"), ("units", "units")]
    }
