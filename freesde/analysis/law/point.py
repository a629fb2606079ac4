"""From a point that the noise does not reach: the law stays one atom, which the drift moves."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.integrate import DOP853

from freesde.analysis.law.coefficients import Coefficients
from freesde.analysis.law.flow import Flow, Stopped
from freesde.analysis.law.shapes import Atoms, Shape


def point_laws(
    coefficients: Coefficients, point: float, times: Sequence[float]
) -> list[tuple[Shape, float]]:
    """The atom and its error at those of the ascending `times` before the noise sets in."""
    results: list[tuple[Shape, float]] = []
    fine, coarse = (
        PointFlow(coefficients, point, times, tolerance) for tolerance in (1e-13, 1e-12)
    )
    with suppress(Stopped):
        for state, check in zip(fine.states(), coarse.states(), strict=True):
            error = abs(state[0] - check[0]) + 1e-14 * abs(state[0])
            results.append((Atoms(state, np.ones(1)), error))
    return results


class PointFlow(Flow):
    """dx/dt = a(x), for as long as k(x, x) = 0."""

    def __init__(
        self, coefficients: Coefficients, point: float, times: Sequence[float], tolerance: float
    ) -> None:
        super().__init__(coefficients, times, delay=min(times[0], 1.0))
        self.unit, self.stillness, self.work = self.delay, 100 * tolerance, 0.5
        self._size, self._tolerance, self._is_quiet = abs(point), tolerance, True
        self.solver = DOP853(
            self._rate, math.log(self.delay), [point], self.last_s, rtol=tolerance, first_step=1e-6
        )

    def _rate(self, s: float, state: np.ndarray) -> np.ndarray:
        self.work -= 5e-5
        drift, spread = self.coefficients.at_atoms(self.time_at(s), state, np.ones(1))
        self._is_quiet &= bool(spread[0] == 0)
        return math.exp(s) * drift

    def step(self) -> None:
        self._size = max(self._size, abs(self.solver.y[0]))
        self.solver.atol = 1e-3 * self._tolerance * (self._size or 1e-6)
        if self._is_quiet:
            self.advance()
        if not self._is_quiet:
            raise Stopped(self.time)

    def outline(self) -> np.ndarray:
        return np.append(self.solver.y, 0.0)
