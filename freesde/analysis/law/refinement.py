"""Run the particles at rising resolutions, each on cells that the last run suggests."""

from collections.abc import Sequence

import numpy as np

from freesde.analysis.law.coefficients import Coefficients
from freesde.analysis.law.flow import BlowUp, OutOfWork, Stopped
from freesde.analysis.law.mesh import mass_levels, misses_a_gap
from freesde.analysis.law.particles import ParticleFlow
from freesde.analysis.law.shapes import Polygon, Shape, semicircle_mass, wasserstein
from freesde.analysis.law.starts import Start, cell_means

COUNTS = (50, 100, 200, 400, 800)
# Of the error, relative to the law's spread.
_TOLERANCE = 1e-4
_BUDGET = 7.0
_TRIES = 3


def particle_laws(
    coefficients: Coefficients, start: Start, times: Sequence[float], counts: Sequence[int] = COUNTS
) -> list[tuple[Shape, float]]:
    """The law and its error at each of the ascending `times`.

    The error falls as a power of n between 1 and 2, so it is a third to all of the distance
    between the last two runs. Half is reported.
    """
    runs = _Runs(coefficients, start, times, counts[0])
    shapes: list[Polygon] = []
    results: list[tuple[Shape, float]] = []
    stop: Stopped | None = None
    for count in counts:
        try:
            coarser, shapes = shapes, runs.run(count)
        except OutOfWork as error:
            stop = stop or error
            break
        except Stopped as error:
            stop, shapes, results = error, [], []
            # Finer tails tell better when a blow-up comes, and may yet reach a time before it.
            is_close = isinstance(error, BlowUp) and times[-1] < error.time
            if (count >= 400 and not is_close) or (count >= 200 and runs.spent > 0.5):
                break
            continue
        if not coarser:
            earlier = np.zeros(len(times))
            continue
        changes = np.array(list(map(wasserstein, shapes, coarser))) / 2
        spreads = np.array([shape.spread() for shape in shapes])
        # Two runs can agree by chance, so the last change and the steps' tolerance count too.
        errors = np.maximum(changes, np.maximum(earlier / 8, spreads / count**2))
        results, earlier = list(zip(shapes, errors.tolist(), strict=True)), changes
        excess = max(errors / np.maximum(spreads, 1e-3 * runs.length)) / _TOLERANCE
        # A cheap run is refined in any case, and a nearly accurate one only at moderate cost.
        affordable = 0.2 if excess < 1 else min(0.8 if excess < 4 else np.inf, runs.work / 3)
        if runs.spent > affordable:
            break
    if not results:
        raise stop or OutOfWork(times[-1])
    return results


class _Runs:
    """Runs that share a budget: `work` is what is left, and `spent` what the last one took."""

    def __init__(
        self, coefficients: Coefficients, start: Start, times: Sequence[float], count: int
    ) -> None:
        self._coefficients, self._start, self._times = coefficients, start, times
        self._levels = np.append(semicircle_mass(np.arange(count) * np.pi / count), 1)
        self._snapshots: list[np.ndarray] = []
        self.work, self.spent, self.length = _BUDGET, 0.0, 0.0

    def run(self, count: int) -> list[Polygon]:
        # Cheap runs are repeated until the small cells lie where the law splits.
        for _ in range(_TRIES if count <= 100 else 1):
            self._run_once(count)
            if not misses_a_gap(self._levels, self._snapshots[-1]) or self.work < 5 * self.spent:
                break
        return [Polygon(positions, np.diff(self._levels)) for positions in self._snapshots]

    def _run_once(self, count: int) -> None:
        start = self._start
        guides = [cell_means(start, self._levels), *self._snapshots]
        levels = mass_levels(count, start, self._levels, guides)
        positions = cell_means(start, levels)
        flow = ParticleFlow(self._coefficients, levels, positions, self._times, self.work)
        try:
            self._snapshots = [flow.positions(state) for state in flow.states()]
            self._levels, self.length = levels, flow.length
        finally:
            self.work, self.spent = flow.work, self.work - flow.work
