"""Draws one of the program's panels on matplotlib's axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import InputError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

BAND_OPACITY = 0.22
# A curve of so few points shows each of them.
MOST_DOTS = 12


def draw(figure: Mapping[str, Any], ax: "Axes") -> "list[Artist]":
    panels = figure["panels"]
    if not panels:
        raise InputError("a surface cannot be drawn on axes. Choose a slice or a projection")
    if len(panels) > 1:
        names = "; ".join(panel["name"] for panel in panels)
        raise InputError(
            f"axes hold one panel, and this picture has {len(panels)}: {names}. "
            "Choose one with kind, field, series or time"
        )
    panel = panels[0]
    ax.set_xlabel(panel["x"]["mathtext"])
    return _map(panel, ax) if panel["map"] else _curves(panel, ax)


def _curves(panel: Mapping[str, Any], ax: "Axes") -> "list[Artist]":
    """The lines, and then the bands of those that are means."""
    earlier = ax.get_ylim() if ax.has_data() else ()
    shown = [curve for curve in panel["curves"] if curve["is_shown"]]
    lines: list[Artist] = []
    bands: list[Artist] = []
    for curve in shown:
        x, y, spread = (np.array(curve[name], float) for name in ("x", "y", "spread"))
        # A lone curve takes the axes' next colour, so that it can be laid over another.
        style: dict[str, Any] = {"color": curve["colour"]} if len(shown) > 1 else {}
        if curve["dashes"] != "none":
            style["dashes"] = [float(length) for length in curve["dashes"].split()]
        if len(x) <= MOST_DOTS:
            style["marker"] = "o"
        (line,) = ax.plot(x, y, label=curve["mathtext"], **style)
        lines.append(line)
        if len(spread):
            shade: dict[str, Any] = {"color": line.get_color(), "alpha": BAND_OPACITY, "lw": 0}
            bands.append(ax.fill_between(x, y - spread, y + spread, **shade))
    ax.set_ylabel(panel["y"]["mathtext"])
    if panel["x"]["is_logarithmic"]:
        ax.set_xscale("log")
    if panel["y"]["is_logarithmic"]:
        ax.set_yscale("log")
    # The program's limits leave out what is only rounding, far below the rest.
    ends = [*panel["y"]["limits"], *earlier]
    ends = [end for end in ends if end > 0 or ax.get_yscale() != "log"]
    ax.set_ylim(min(ends), max(ends))
    if any(curve["mathtext"] for curve in shown):
        ax.legend()
    return lines + bands


def _map(panel: Mapping[str, Any], ax: "Axes") -> "list[Artist]":
    """The image, whose `colorbar` is its colour bar."""
    # Importing matplotlib takes as long as a short run, so only those who draw pay for it.
    from matplotlib.colors import LogNorm, Normalize

    plane = panel["map"]
    colours = plane["colours"]
    low, high = colours["limits"]
    image = ax.imshow(
        np.array(plane["values"], float),
        cmap="RdBu_r" if plane["is_diverging"] else "viridis",
        norm=(LogNorm if colours["is_logarithmic"] else Normalize)(low, high, clip=True),
        aspect="equal" if plane["is_to_scale"] else "auto",
        origin="lower",
        extent=(*panel["x"]["limits"], *plane["up"]["limits"]),
    )
    ax.set_ylabel(plane["up"]["mathtext"])
    ax.figure.colorbar(image, ax=ax, label=colours["mathtext"])
    return [image]
