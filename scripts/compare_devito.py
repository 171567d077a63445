"""Time form 2 with p = 3 in kgds-gpu and in Devito, turn about, and print the ratios.

Devito takes the fewest plain sweeps that reach the residual at which kgds-gpu stops, with the
best of several block shapes. The two must end on the same field, or nothing is reported.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import devito  # type: ignore[import-not-found,import-untyped,unused-ignore]
import h5py  # type: ignore[import-untyped,unused-ignore]
import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]

COURANT = 0.2
CHECKED_STEPS = 5
BLOCK_SHAPES = [(8, 8), (16, 16), (32, 8), (8, 32), (64, 16), (32, 32), (64, 64)]


def initial_fields(size: int, rough: bool) -> tuple[Field, Field]:
    phase = np.broadcast_to(2 * np.pi * np.arange(size) / size, (size,) * 3)
    noise = np.random.default_rng(1).uniform(-0.01, 0.01, phase.shape) if rough else 0.0
    return 4 * np.cos(phase) + noise, 8 * np.pi * np.sin(phase)


def force(size: int, midpoint: Any, phi: Any, neighbours: Any) -> Any:
    """f(v) of docs/method.md, for arrays and for Devito's symbols alike."""
    potential = midpoint * (1 + midpoint**2 + (midpoint - phi) ** 2)
    return (COURANT / 2) ** 2 * (neighbours - 6 * midpoint - potential / size**2)


def fewest_sweeps(phi: Field, psi: Field) -> int:
    size = len(phi)
    drifted = COURANT / size / 2 * psi
    allowed = 4 * np.finfo(float).eps * (1 + 3 * COURANT**2) * (abs(phi).max() + abs(drifted).max())
    midpoint = phi + drifted
    for sweeps in range(1, 100):
        neighbours = sum(np.roll(midpoint, shift, axis) for axis in range(3) for shift in (-1, 1))
        previous, midpoint = midpoint, phi + drifted + force(size, midpoint, phi, neighbours)
        if abs(midpoint - previous).max() <= allowed:
            return sweeps
    raise SystemExit("plain sweeps did not converge")


class DevitoSolver:
    """One operator for the whole time loop. The last sweep also updates the state."""

    def __init__(self, size: int, sweeps: int, threads: int) -> None:
        self.size = size
        self.options: dict[str, int] = {"nthreads": threads}
        self.grid = devito.Grid(shape=(size,) * 3, dtype=np.float64)
        self.phi, self.psi, current, spare = (
            devito.TimeFunction(name=name, grid=self.grid, space_order=1, time_order=0)
            for name in ("phi", "psi", "current", "spare")
        )
        drift = COURANT / size / 2
        guess = self.phi + drift * self.psi
        updates = [(current, guess)]
        for _ in range(sweeps - 1):
            updates += [*self.halos(current), (spare, guess + self.force(current))]
            current, spare = spare, current
        value = devito.types.Symbol(name="value", dtype=np.float64)
        updates += [
            *self.halos(current),
            (value, self.force(current)),
            (self.phi, self.phi + 2 * (drift * self.psi + value)),
            (self.psi, self.psi + 2 / drift * value),
        ]
        equations = [devito.Eq(*update) for update in updates]
        self.operator = devito.Operator(equations, language="openmp")

    def force(self, midpoint: Any) -> Any:
        neighbours = sum(
            midpoint.subs(axis, axis + shift * axis.spacing)
            for axis in self.grid.dimensions
            for shift in (-1, 1)
        )
        return force(self.size, midpoint, self.phi, neighbours)

    def halos(self, field: Any) -> list[tuple[Any, Any]]:
        def face(axis: Any, index: int) -> Any:
            return field[tuple(index if other is axis else other for other in field.dimensions)]

        ends = [(-1, self.size - 1), (self.size, 0)]
        axes = self.grid.dimensions
        return [(face(axis, ghost), face(axis, source)) for axis in axes for ghost, source in ends]

    def advance(self, steps: int) -> float:
        """Return the site-steps a second, by Devito's own timers."""
        sections = self.operator.apply(time_m=0, time_M=steps - 1, **self.options)
        return float(steps * self.size**3 / sum(section.time for section in sections.values()))

    def choose_blocks(self) -> None:
        names = [p.name for p in self.operator.parameters if p.name.endswith("blk0_size")]

        def rate_with(shape: tuple[int, int]) -> float:
            self.options.update({name: shape[name.startswith("y")] for name in names})
            return max(self.advance(1), self.advance(1))

        rate_with(max(BLOCK_SHAPES, key=rate_with))


def run_binary(binary: Path, threads: int, *flags: str) -> Any:
    command = [str(binary), *flags, "--backend=cpu", f"--threads={threads}", "--json", "--quiet"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def check_same_scheme(binary: Path, threads: int, solver: DevitoSolver) -> float:
    dt = COURANT / solver.size
    with tempfile.TemporaryDirectory() as folder:
        start, end = Path(folder, "start.h5"), Path(folder, "end.h5")
        with h5py.File(start, "w") as file:
            file["phi"], file["psi"] = np.array(solver.phi.data[0]), np.array(solver.psi.data[0])
        times = [f"--dt={dt}", f"--t-end={CHECKED_STEPS * dt}", "--snapshot-every=1"]
        run_binary(binary, threads, f"--initial={start}", f"--output={end}", *times)
        solver.advance(CHECKED_STEPS)
        with h5py.File(end) as file:
            difference = float(abs(file["fields/phi"][-1] - np.array(solver.phi.data[0])).max())
    if not difference < 1e-12:
        raise SystemExit(f"the two fields differ by {difference:.1e}")
    return difference


def compare(binary: Path, threads: int, rounds: int, size: int, workload: str) -> str:
    phi, psi = initial_fields(size, workload == "rough")
    sweeps = fewest_sweeps(phi, psi)
    solver = DevitoSolver(size, sweeps, threads)
    solver.phi.data[:], solver.psi.data[:] = phi, psi
    difference = check_same_scheme(binary, threads, solver)
    solver.choose_blocks()

    start = time.perf_counter()
    solver.advance(1)
    steps = max(3, round(1 / (time.perf_counter() - start)))
    flags = ["bench", f"--workload={workload}", f"--grid={size}^3"]
    theirs, ours = [], []
    for _ in range(rounds):
        theirs.append(solver.advance(steps) / 1e6)
        result = run_binary(binary, threads, *flags)["workloads"][0]
        ours.append(result["site_steps_per_second"] / 1e6)
    ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
    return (
        f"{workload:6} {size}^3  Devito {statistics.median(theirs):6.1f} ({sweeps:2} sweeps)  "
        f"kgds-gpu {statistics.median(ours):6.1f} ({result['sweeps_per_step']:.1f} sweeps)  "
        f"ratio {ratio:.2f}  fields within {difference:.0e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True, help="a release build of kgds-gpu")
    parser.add_argument("--sizes", type=int, nargs="+", default=[128, 256], help="sites a side")
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--rounds", type=int, default=5, help="timings of each; the median counts")
    arguments = parser.parse_args()
    devito.configuration["log-level"] = "ERROR"

    print(f"Millions of site-steps a second on {arguments.threads} threads")
    for size in arguments.sizes:
        for workload in ("smooth", "rough"):
            line = compare(arguments.binary, arguments.threads, arguments.rounds, size, workload)
            print(line, flush=True)


if __name__ == "__main__":
    main()
