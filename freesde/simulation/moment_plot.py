"""The picture of a run that kept only its moments."""

from typing import TYPE_CHECKING

from freesde._extras import require
from freesde.simulation.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 4


def plot_moments(solution: Solution, ax: "Axes | None") -> "Axes":
    """Draw the lowest moments over the save times, with bars of two standard errors."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]
    highest = solution._recipe.moments if solution._recipe else _MOST_CURVES
    for k in range(1, min(highest, _MOST_CURVES) + 1):
        moment, bar = solution.moment(k), 2 * solution.standard_error(k)
        ax.errorbar(solution.times, moment, bar, marker=".", capsize=2, label=f"k = {k}")
    title = f"N = {solution.size}, paths: {solution.paths:,}; bars are two standard errors"
    ax.set(xlabel="t", ylabel=r"mean of $\varphi(X^k)$", title=title)
    ax.legend(frameon=False)
    return ax
