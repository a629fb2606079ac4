"""Run the particles at rising resolutions, each on cells that the last run suggests."""

from collections.abc import Sequence

import numpy as np

from freesde.analysis.law.coefficients import Coefficients
from freesde.analysis.law.flow import BlowUp, OutOfWork, Stopped
from freesde.analysis.law.mesh import mass_levels
from freesde.analysis.law.particles import ParticleFlow
from freesde.analysis.law.shapes import Polygon, Shape, semicircle_mass, wasserstein
from freesde.analysis.law.starts import Start, cell_means

COUNTS = (50, 100, 200, 400, 800)
# Of the error, relative to the law's spread.
_TOLERANCE = 1e-4
_BUDGET = 5.0


def particle_laws(
    coefficients: Coefficients, start: Start, times: Sequence[float], counts: Sequence[int] = COUNTS
) -> list[tuple[Shape, float]]:
    """The law and its error at each of the ascending `times`.

    The error falls as a power of n between 1 and 2, so it is a third to all of the distance
    between the last two runs. Half is reported.
    """
    levels = semicircle_mass(np.linspace(0, np.pi, counts[0] + 1))
    levels[-1] = 1
    snapshots: list[np.ndarray] = []
    shapes: list[Polygon] = []
    results: list[tuple[Shape, float]] = []
    stop: Stopped | None = None
    work = _BUDGET
    for count in counts:
        cells = mass_levels(count, start, levels, [cell_means(start, levels), *snapshots])
        flow = ParticleFlow(coefficients, cells, cell_means(start, cells), times, work)
        try:
            snapshots = [flow.positions(state) for state in flow.states()]
        except OutOfWork as error:
            stop = stop or error
            break
        except Stopped as error:
            stop, shapes, results, work = error, [], [], flow.work
            # Close to a blow-up, finer tails tell better when it comes, or reach the time after all.
            is_close = isinstance(error, BlowUp) and times[-1] < error.time
            if (count >= 400 and not is_close) or (count >= 200 and work < 0.8 * _BUDGET):
                break
            continue
        coarser, shapes = shapes, [Polygon(positions, flow.masses) for positions in snapshots]
        results = [
            (new, wasserstein(new, old) / 2) for new, old in zip(shapes, coarser, strict=False)
        ]
        levels, spent, work = cells, work - flow.work, flow.work
        is_accurate = all(error < _TOLERANCE * shape.spread() for shape, error in results)
        # A cheap run is refined even so, which sharpens its density and its edges.
        if results and ((is_accurate and spent > 0.2) or 3 * spent > work):
            break
    if not results:
        raise stop or OutOfWork(times[-1])
    return results
