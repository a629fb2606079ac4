"""The result of a run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from freesde.errors import FreeSDEError
from freesde.simulation import inputs
from freesde.simulation.blocks import spectra
from freesde.symbolic.equation import FreeSDE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Histogram:
    """The density of the eigenvalues in bins, with its standard error over the paths."""

    edges: np.ndarray
    density: np.ndarray
    standard_error: np.ndarray


@dataclass(eq=False, repr=False, kw_only=True)
class Solution:
    """Saved paths, with all that is needed to replay them. Get one from `solve`.

    Attributes
    ----------
    times : ndarray
        The save times.
    failed : ndarray of bool
        For each path, whether it blew up. From then on it holds NaN, and statistics skip it.
    clipped : int
        How many eigenvalues were clipped to a function's domain, over all paths and steps.
    seed : int or None
        The seed, also of an unseeded run. None if the noise was given.
    error_estimate : float or None
        For a run to a tolerance, the expected mean operator-norm error at `t_end`.
    """

    equation: FreeSDE
    x0: np.ndarray
    t_end: float
    params: dict[str, Any]
    size: int
    paths: int
    beta: int
    method: str
    implicit: float
    steps: int
    substeps: int
    seed: int | None
    backend: str
    times: np.ndarray
    failed: np.ndarray
    clipped: int
    error_estimate: float | None = None
    _spectrum_only: bool = False
    _states: np.ndarray | None = None
    _eigenvalues: np.ndarray | None = field(default=None)

    @property
    def states(self) -> np.ndarray:
        """The matrices, with the axes (times, paths, N, N)."""
        if self._states is None:
            raise FreeSDEError("The matrices were not kept. Run solve with save='matrices'.")
        return self._states

    @property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues in ascending order, with the axes (times, paths, N)."""
        if self._eigenvalues is None:
            self._eigenvalues = np.array([spectra(s, np.isnan(s[:, 0, 0])) for s in self.states])
        return self._eigenvalues

    def moment(self, k: int) -> np.ndarray:
        """The mean of φ(X^k) over the paths that did not fail, at each save time."""
        if self.failed.all():
            return np.full(len(self.times), np.nan)
        power = inputs.whole_number("k", k, least=-64)
        return np.array([np.mean(values[~self.failed] ** power) for values in self.eigenvalues])

    def index(self, time: float | None = None) -> int:
        """The place of a save time in `times`. The default is the last."""
        if time is None:
            return len(self.times) - 1
        gaps = np.abs(self.times - inputs.real_number("time", time))
        if gaps.min() > 1e-9 * self.t_end:
            raise FreeSDEError(
                f"Nothing was saved at t = {time:g}; the nearest save time is "
                f"{self.times[gaps.argmin()]:g}. Add the time to save_at."
            )
        return int(gaps.argmin())

    def histogram(self, time: float | None = None, bins: Any = "auto") -> Histogram:
        """The density of the eigenvalues at a save time. `bins` is as in ``numpy.histogram``."""
        values = self.eigenvalues[self.index(time)][~self.failed]
        if not values.size:
            raise FreeSDEError("Every path failed, so there is no spectrum. Lower t_end.")
        edges = np.histogram_bin_edges(values, bins)
        places = np.searchsorted(edges, values, side="right") - (values == edges[-1])
        counts = [(places == k).sum(axis=1) for k in range(1, len(edges))]
        scale, paths = self.size * np.diff(edges), len(values)
        spread = [count.std(ddof=1) if paths > 1 else np.nan for count in counts]
        density = np.array([count.mean() for count in counts]) / scale
        return Histogram(edges, density, np.array(spread) / scale / np.sqrt(paths))

    def plot(
        self,
        time: float | None = None,
        *,
        density: Callable[[np.ndarray], np.ndarray] | None = None,
        law: Any = None,
        bins: Any = "auto",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the histogram of the eigenvalues at a save time, by default the last.

        Parameters
        ----------
        density : callable, optional
            An exact density to draw over it.
        law : optional
            A law from `spectral_law` to draw over it, or True to compute that law.
        """
        from freesde.analysis.spectrum_plots import plot_spectrum

        return plot_spectrum(self, time=time, density=density, law=law, bins=bins, ax=ax)

    def plot_paths(self, path: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the eigenvalues of one path over the save times."""
        from freesde.analysis.spectrum_plots import plot_paths

        return plot_paths(self, path=path, ax=ax)

    def distance(self, law: Any = None, *, time: float | None = None) -> float:
        """The Wasserstein-1 distance from the eigenvalues to a law, by default that at N = ∞."""
        from freesde.analysis.distance import distance

        return distance(self, law, time=time)

    def _rows(self) -> dict[str, str]:
        kind = "real symmetric" if self.beta == 1 else "complex Hermitian"
        rows = {
            "equation": str(self.equation),
            "matrices": f"{self.size} × {self.size}, {kind}",
            "paths": f"{self.paths:,}, {self.failed.sum():,} failed",
            "method": f"{self.method}, on {self.backend}",
            "steps": f"{self.steps:,} to t = {self.t_end:g}; sub-steps: {self.substeps:,}",
            "seed": "the noise was given" if self.seed is None else str(self.seed),
            "saved at": np.array2string(self.times, threshold=6, precision=6, separator=", "),
        }
        if self.error_estimate is not None:
            rows["error"] = f"about {self.error_estimate:.2g}"
        if self.clipped:
            rows["clipped"] = f"{self.clipped:,} eigenvalues"
        return rows

    def __repr__(self) -> str:
        return "\n".join(["Solution", *(f"  {k:<9} {text}" for k, text in self._rows().items())])

    def _repr_html_(self) -> str:
        from html import escape

        cells = (
            f"<tr><th>{k}</th><td>{escape(text)}</td></tr>" for k, text in self._rows().items()
        )
        return f"<table>{''.join(cells)}</table>"
