"""The implicit form 2 and a leapfrog in Devito, for p = 3 on the periodic unit box."""

from typing import Any

import devito  # type: ignore[import-not-found,import-untyped,unused-ignore]
import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]

COURANT = 0.2
BLOCK_SHAPES = [(8, 8), (16, 16), (32, 8), (8, 32), (64, 16), (32, 32), (64, 64)]

devito.configuration["log-level"] = "ERROR"


def neighbours_of(field: Field) -> Any:
    return sum(np.roll(field, shift, axis) for axis in range(3) for shift in (-1, 1))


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
        neighbours = neighbours_of(midpoint)
        previous, midpoint = midpoint, phi + drifted + force(size, midpoint, phi, neighbours)
        if abs(midpoint - previous).max() <= allowed:
            return sweeps
    raise SystemExit("plain sweeps did not converge")


class Solver:
    """One operator for the whole time loop."""

    operator: Any

    def __init__(self, size: int, threads: int) -> None:
        self.size = size
        self.steps = 0
        self.options: dict[str, float] = {"nthreads": threads}
        self.grid = devito.Grid(shape=(size,) * 3, dtype=np.float64)

    def neighbours(self, field: Any) -> Any:
        return sum(
            field.subs(axis, axis + shift * axis.spacing)
            for axis in self.grid.dimensions
            for shift in (-1, 1)
        )

    def halos(self, field: Any) -> list[tuple[Any, Any]]:
        def face(axis: Any, index: int) -> Any:
            return field[tuple(index if other is axis else other for other in field.dimensions)]

        ends = [(-1, self.size - 1), (self.size, 0)]
        axes = self.grid.dimensions
        return [(face(axis, ghost), face(axis, source)) for axis in axes for ghost, source in ends]

    def compile(self, updates: list[tuple[Any, Any]]) -> None:
        equations = [devito.Eq(*update) for update in updates]
        self.operator = devito.Operator(equations, language="openmp")

    def advance(self, steps: int) -> float:
        """Return the site-steps a second, by Devito's own timers."""
        first, self.steps = self.steps, self.steps + steps
        sections = self.operator.apply(time_m=first, time_M=self.steps - 1, **self.options)
        return float(steps * self.size**3 / sum(section.time for section in sections.values()))

    def choose_blocks(self) -> None:
        names = [p.name for p in self.operator.parameters if p.name.endswith("blk0_size")]

        def rate_with(shape: tuple[int, int]) -> float:
            self.options.update({name: shape[name.startswith("y")] for name in names})
            return max(self.advance(2), self.advance(2))

        rate_with(max(BLOCK_SHAPES, key=rate_with))


class Implicit(Solver):
    """The last sweep also updates the state."""

    def __init__(self, phi: Field, psi: Field, threads: int) -> None:
        super().__init__(len(phi), threads)
        self.sweeps = fewest_sweeps(phi, psi)
        self.phi, self.psi, current, spare = (
            devito.TimeFunction(name=name, grid=self.grid, space_order=1, time_order=0)
            for name in ("phi", "psi", "current", "spare")
        )
        self.phi.data[:], self.psi.data[:] = phi, psi
        drift = COURANT / self.size / 2
        guess = self.phi + drift * self.psi
        updates = [(current, guess)]
        for _ in range(self.sweeps - 1):
            updates += [*self.halos(current), (spare, guess + self.force(current))]
            current, spare = spare, current
        value = devito.types.Symbol(name="value", dtype=np.float64)
        updates += [
            *self.halos(current),
            (value, self.force(current)),
            (self.phi, self.phi + 2 * (drift * self.psi + value)),
            (self.psi, self.psi + 2 / drift * value),
        ]
        self.compile(updates)

    def force(self, midpoint: Any) -> Any:
        return force(self.size, midpoint, self.phi, self.neighbours(midpoint))

    def field(self) -> Field:
        return np.array(self.phi.data[0])


class Leapfrog(Solver):
    """Verlet's method with two earlier fields in place of a momentum, which moves fewest bytes."""

    sweeps = 1

    def __init__(self, phi: Field, psi: Field, threads: int) -> None:
        super().__init__(len(phi), threads)
        self.phi = devito.TimeFunction(name="phi", grid=self.grid, space_order=1, time_order=2)
        self.dt_squared = devito.Constant(name="dt_squared", dtype=np.float64)
        pull = self.dt_squared * self.acceleration(self.phi, self.neighbours(self.phi))
        step = (self.phi.forward, 2 * self.phi - self.phi.backward + pull)
        self.compile([*self.halos(self.phi), step])
        self.start(phi, psi, COURANT / self.size)

    def acceleration(self, phi: Any, neighbours: Any) -> Any:
        return (neighbours - 6 * phi) * self.size**2 - phi - phi**3

    def start(self, phi: Field, psi: Field, dt: float) -> None:
        self.steps, self.dt_squared.data = 0, dt**2
        self.phi.data[0] = phi
        self.phi.data[2] = phi - dt * psi + dt**2 / 2 * self.acceleration(phi, neighbours_of(phi))

    def field(self) -> Field:
        return np.array(self.phi.data[self.steps % 3])
