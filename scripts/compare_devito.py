"""Time kgds-gpu and Devito turn about, for form 2 with p = 3, and print the ratios.

The implicit stepper meets the same scheme, for which Devito takes the fewest plain sweeps that
reach our residual. The other steppers meet a leapfrog, kick for kick. Devito has the best of several
block shapes. Where both solve one problem they must end on the same field, to the order of the scheme, or nothing is reported.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py  # type: ignore[import-untyped,unused-ignore]
import numpy as np
from devito_solvers import COURANT, Field, Implicit, Leapfrog

CHECKED_STEPS = 5

# Each workload's solver in Devito, and how far its field may be from ours.
RIVALS: dict[str, tuple[type[Implicit] | type[Leapfrog], float]] = {
    "smooth": (Implicit, 1e-12),
    "rough": (Implicit, 1e-12),
    "rough-pointwise": (Leapfrog, 1e-3),
    "rough-explicit": (Leapfrog, 1e-12),
}

# These have no counterpart, and are set beside the same leapfrog.
EXPLICIT_VARIANTS = [
    "explicit-order-4",
    "explicit-order-6",
    "explicit-expanding",
    "explicit-formula",
    "explicit-space-4",
    "explicit-cosine",
    "preheating-explicit",
    "explicit-waves",
]

# The time to a given error is taken on this lattice, up to this time.
SIZE, END = 128, 0.125
ERRORS = (1e-3, 1e-5, 1e-8)
# Each stepper and order in time, with the fewest steps that are stable at fourth order in space.
SCHEMES = [
    ("implicit", 2, 1),
    ("implicit", 4, 1),
    ("pointwise", 2, 33),
    ("explicit", 2, 33),
    ("explicit", 4, 21),
    ("explicit", 6, 21),
]

# A run that would take longer than this is left out.
MOST_SECONDS = 60

# From a number of steps to the last field and the site-steps a second.
Method = Callable[[int], tuple[Field, float]]


@dataclass
class Program:
    binary: Path
    threads: int

    def run(self, *flags: str) -> Any:
        hardware = ["--backend=cpu", f"--threads={self.threads}"]
        command = [str(self.binary), *flags, *hardware, "--json", "--quiet"]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

    def solve(
        self, fields: tuple[Field, Field], end: float, flags: list[str], steps: int
    ) -> tuple[Field, float]:
        with tempfile.TemporaryDirectory() as folder:
            first, last = Path(folder, "first.h5"), Path(folder, "last.h5")
            with h5py.File(first, "w") as file:
                file["phi"], file["psi"] = fields
            times = [f"--dt={end / steps}", f"--t-end={end}"]
            rare = ["--snapshot-every=1", "--series-every=1"]
            summary = self.run(f"--initial={first}", f"--output={last}", *times, *rare, *flags)
            with h5py.File(last) as file:
                return file["fields/phi"][-1], summary["site_steps_per_second"]


def initial_fields(size: int, rough: bool) -> tuple[Field, Field]:
    phase = np.broadcast_to(2 * np.pi * np.arange(size) / size, (size,) * 3)
    noise = np.random.default_rng(1).uniform(-0.01, 0.01, phase.shape) if rough else 0.0
    return 4 * np.cos(phase) + noise, 8 * np.pi * np.sin(phase)


def compare(program: Program, rounds: int, size: int, workload: str) -> str:
    fields = initial_fields(size, workload != "smooth")
    checked = "rough-explicit" if workload in EXPLICIT_VARIANTS else workload
    rival, allowed = RIVALS[checked]
    solver = rival(*fields, program.threads)
    flags = [f"--stepper={checked.removeprefix('rough-')}"] if rival is Leapfrog else []
    field, _ = program.solve(fields, CHECKED_STEPS * COURANT / size, flags, CHECKED_STEPS)
    solver.advance(CHECKED_STEPS)
    difference = float(abs(field - solver.field()).max())
    if not difference < allowed:
        raise SystemExit(f"the two fields differ by {difference:.1e}")

    solver.choose_blocks()
    steps = max(3, round(solver.advance(1) / size**3))
    theirs, ours = [], []
    for _ in range(rounds):
        theirs.append(solver.advance(steps) / 1e6)
        result = program.run("bench", f"--workload={workload}", f"--grid={size}^3")["workloads"][0]
        kicks = result["sweeps_per_step"] if checked == "rough-explicit" else 1
        ours.append(kicks * result["site_steps_per_second"] / 1e6)
    ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
    return (
        f"{workload:19} {size}^3  "
        f"Devito {statistics.median(theirs):6.1f} ({solver.sweeps:2} sweeps)  "
        f"kgds-gpu {statistics.median(ours):6.1f} ({result['sweeps_per_step']:.1f} sweeps)  "
        f"ratio {ratio:.2f}  fields within {difference:.0e}"
    )


def waves() -> tuple[Field, Field]:
    """The paper's wave, and random ones of rms 1 with up to eight periods across the box."""
    phi, psi = initial_fields(SIZE, rough=False)
    periods = np.meshgrid(*[np.fft.fftfreq(SIZE, 1 / SIZE)] * 3, sparse=True)
    kept = sum(count**2 for count in periods) <= 8**2
    noise = np.fft.ifftn(kept * np.fft.fftn(np.random.default_rng(1).normal(size=phi.shape))).real
    return phi + noise / noise.std(), psi


@dataclass
class Reached:
    method: Method
    steps: int
    error: float
    seconds: float

    def __str__(self) -> str:
        courant = END * SIZE / self.steps
        return f"{self.error:.1e} in {self.seconds:6.3f} s at dt = {courant:.3f} dx"


def time_to_errors(method: Method, order: int, fewest: int, exact: Field) -> list[Reached]:
    """The steps that the order predicts for each error are taken, until they are enough."""

    def attempt(steps: int) -> tuple[float, float]:
        field, rate = method(steps)
        return float((field - exact).std() / exact.std()), steps * SIZE**3 / rate

    steps = 40
    cells: list[Reached] = []
    error, seconds = attempt(steps)
    for wanted in ERRORS:
        while True:
            needed = max(fewest, math.ceil(steps * (1.02 * error / wanted) ** (1 / order)))
            if seconds * needed / steps > MOST_SECONDS:
                return cells
            steps = needed
            error, seconds = attempt(steps)
            if error <= wanted:
                break
        if seconds < 1:
            seconds = statistics.median([seconds, *(attempt(steps)[1] for _ in range(4))])
        cells.append(Reached(method, steps, error, seconds))
    return cells


def lead(ours: Reached, theirs: Reached, rounds: int) -> float:
    """How many times sooner ours is. The two run in turn, since a machine's speed drifts."""

    def seconds(run: Reached) -> float:
        return run.steps / run.method(run.steps)[1]

    return statistics.median(seconds(theirs) / seconds(ours) for _ in range(rounds))


def compare_errors(program: Program, rounds: int) -> None:
    fields = waves()
    leapfrog = Leapfrog(*fields, program.threads)
    leapfrog.choose_blocks()

    def leap(steps: int) -> tuple[Field, float]:
        leapfrog.start(*fields, END / steps)
        rate = leapfrog.advance(steps)
        return leapfrog.field(), rate

    for space_order in (2, 4):
        print(f"Time to an error, against the exact solution on a lattice of order {space_order}")
        space = f"--space-order={space_order}"
        exact, _ = program.solve(fields, END, [space, "--stepper=explicit", "--time-order=6"], 100)
        found = []
        for stepper, order, fewest in SCHEMES:
            flags = [space, f"--stepper={stepper}", f"--time-order={order}"]
            fewest -= 3 * (space_order == 2 and fewest > 3)
            cells = time_to_errors(partial(program.solve, fields, END, flags), order, fewest, exact)
            print(f"{stepper:10} order {order}", *cells, sep="  ", flush=True)
            found.append(cells)
        if space_order == 2:
            cells = time_to_errors(leap, 2, 30, exact)
            print("Devito's leapfrog ", *cells, sep="  ", flush=True)
            for index, theirs in enumerate(cells):
                rivals = [own[index] for own in found if index < len(own)]
                best = min(rivals, key=lambda run: run.seconds)
                ratio = lead(best, theirs, rounds if theirs.seconds < 1 else 1)
                print(f"The quickest reaches {ERRORS[index]:.0e} {ratio:.2f} times sooner")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True, help="a release build of kgds-gpu")
    parser.add_argument("--sizes", type=int, nargs="+", default=[160, 256], help="sites a side")
    workloads = [*RIVALS, *EXPLICIT_VARIANTS]
    parser.add_argument("--workloads", nargs="+", choices=workloads, default=workloads)
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--rounds", type=int, default=5, help="timings of each; the median counts")
    parser.add_argument("--errors", action="store_true", help="the time to a given error instead")
    arguments = parser.parse_args()
    program = Program(arguments.binary, arguments.threads)
    if arguments.errors:
        compare_errors(program, arguments.rounds)
        return

    print(f"Millions of site-steps a second on {arguments.threads} threads")
    for size in arguments.sizes:
        for workload in arguments.workloads:
            print(compare(program, arguments.rounds, size, workload), flush=True)


if __name__ == "__main__":
    main()
