"""How the mass is shared among particles: finely at edges, at gaps and in long tails."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from freesde.analysis.law.shapes import Atoms, gaps, semicircle_angle, semicircle_mass
from freesde.analysis.law.starts import Start

# Neighbouring cells differ by about this fraction at most, which keeps the scheme's order.
_GRADING = 0.12
_SAMPLES_PER_CELL = 16
# Cells at a gap are this many times smaller, if there are few gaps.
_AT_GAPS, _MOST_GAPS = 200, 3


def mass_levels(
    count: int, start: Start, levels: np.ndarray, snapshots: Sequence[np.ndarray]
) -> np.ndarray:
    """The edges of `count` cells of mass, from 0 to 1.

    Half of the cells are even in the semicircle's angle, which suits a square-root edge. The
    rest even out mass × length, the cell's share of the Wasserstein error, in the `snapshots`:
    positions from a coarser run on the cells `levels`.
    """
    grid = np.linspace(0, np.pi, _SAMPLES_PER_CELL * count + 1)
    middles = (grid[:-1] + grid[1:]) / 2
    centres = (levels[:-1] + levels[1:]) / 2
    angles = semicircle_angle(centres)
    need = np.zeros(len(angles) - 1)
    for positions in snapshots:
        errors = np.sqrt(np.diff(centres) * np.maximum(np.diff(positions), 0))
        if errors.any():
            need = np.maximum(need, errors / errors.sum() / np.diff(angles))
    density = 1 / np.pi + need[np.searchsorted(angles[1:-1], middles)]
    sizes = density.mean() * np.pi / (count * density)
    ramp = _GRADING * middles
    sizes = np.minimum.accumulate(sizes - ramp) + ramp
    sizes = np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp
    sizes = np.exp(gaussian_filter1d(np.log(sizes), _SAMPLES_PER_CELL / 2))
    # Where a law splits, the mass on either side is only as exact as the cells there are small.
    splits = semicircle_angle(levels[gaps(snapshots[-1], np.diff(levels))])
    grid = np.linspace(0, np.pi, _SAMPLES_PER_CELL**2 * count + 1)
    sizes = np.interp(finer := (grid[:-1] + grid[1:]) / 2, middles, sizes)
    for angle in splits if len(splits) <= _MOST_GAPS else ():
        sizes = np.minimum(sizes, np.pi / (_AT_GAPS * count) + _GRADING * abs(finer - angle))
    index = np.append(0, np.cumsum(1 / sizes))
    index *= count / index[-1]
    jumps = _jumps(start, count)
    exact = np.interp(semicircle_angle(jumps), grid, index)
    rounded, first = np.unique(np.round(exact).astype(int), return_index=True)
    is_inner = (rounded > 0) & (rounded < count)
    rounded, first = rounded[is_inner], first[is_inner]
    shifted = np.interp(np.arange(count + 1), [0, *rounded, count], [0, *exact[first], count])
    result = semicircle_mass(np.interp(shifted, index, grid))
    result[[0, *rounded, count]] = [0, *jumps[first], 1]
    return result


def misses_a_gap(levels: np.ndarray, positions: np.ndarray) -> bool:
    """Whether a gap has opened away from the smallest cells, so that better cells can be had."""
    masses = np.diff(levels)
    places = gaps(positions, masses)
    return len(places) <= _MOST_GAPS and any(masses[places] > 20 / (_AT_GAPS * len(masses)))


def _jumps(start: Start, count: int) -> np.ndarray:
    """The masses at which the start has a wide gap. No cell should straddle one."""
    if not isinstance(start, Atoms):
        return np.empty(0)
    return start.levels[1:-1][np.diff(start.points) > 4 * np.ptp(start.points) / count]
