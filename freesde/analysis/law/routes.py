"""`spectral_law`: check the request, choose a route for each time, and explain a failure."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from threadpoolctl import threadpool_limits

from freesde.analysis.law.chebyshev import smooth_laws
from freesde.analysis.law.coefficients import Coefficients
from freesde.analysis.law.flow import BlowUp, OutOfWork, Restless, Stopped
from freesde.analysis.law.point import point_laws
from freesde.analysis.law.refinement import particle_laws
from freesde.analysis.law.result import SpectralLaw, SpectralLaws
from freesde.analysis.law.shapes import Atoms
from freesde.analysis.law.starts import Start, read_start
from freesde.errors import DomainWarning, FreeSDEError, FreeSDEWarning, LimitError
from freesde.simulation.inputs import Params, bind_scalars
from freesde.symbolic.equation import FreeSDE, as_equation


@overload
def spectral_law(
    equation: FreeSDE | str, x0: Any, t_end: float, *, params: Params | None = None
) -> SpectralLaw: ...


@overload
def spectral_law(
    equation: FreeSDE | str,
    x0: Any,
    t_end: Sequence[float] | np.ndarray,
    *,
    params: Params | None = None,
) -> SpectralLaws: ...


def spectral_law(
    equation: FreeSDE | str, x0: Any, t_end: Any, *, params: Params | None = None
) -> SpectralLaw | SpectralLaws:
    """The spectral distribution of X_t in the limit N → ∞, without sampling.

    Each quantile moves with the velocity a(x) + p.v. ∫ k(x, y)/(x − y) dμ_t(y), where k is the
    squared modulus of the noise kernel, summed over the noises. From a point, while the support
    is one smooth interval, the law has ten digits or more. Otherwise it has about four.

    Parameters
    ----------
    equation : FreeSDE or str
        Its coefficients must be functions of X, t and traces, without constant matrices.
    x0 : scalar, vector, matrix or distribution
        c for c·I; atoms of equal weight; a matrix, for its spectrum; or a ``scipy.stats``
        distribution or an earlier law.
    t_end : float or sequence of float
        The time, ``inf`` for the stationary law that the start leads to, or several times.
    params : mapping, optional
        The parameters' values, by name or by symbol.

    Returns
    -------
    SpectralLaw
        For several times, a tuple of them that also has ``times`` and ``plot()``.

    Raises
    ------
    FreeSDEError
        If the solution blows up, with the time at which it does, or has no stationary law.

    Examples
    --------
    >>> law = spectral_law("dX = X dW X", 1.0, 0.5)
    >>> round(law.moment(2), 10)
    2.0
    """
    equation = as_equation(equation)
    dynamics = equation._dynamics
    if not dynamics.is_spectral:
        raise FreeSDEError(
            f"With the constant matrix {dynamics.constants[0]}, the spectrum of X does not "
            "determine its own future, so spectral_law does not apply. Use freesde.solve at a "
            "large size."
        )
    coefficients = Coefficients(dynamics, bind_scalars(equation, params))
    start, times = read_start(x0), _read_times(t_end)
    if dynamics.depends_on_time and math.inf in times:
        raise FreeSDEError(
            "t_end=inf needs coefficients that do not depend on t. Give a large finite t_end."
        )
    ascending = sorted(set(times))
    # Small matrices gain nothing from BLAS's threads, and lose much on a busy machine.
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        try:
            laws = _laws(coefficients, start, ascending)
        except Stopped as stop:
            raise _explained(stop, ascending[-1]) from None
        _warn_of_doubts(coefficients, laws)
    by_time = dict(zip(ascending, laws, strict=True))
    return SpectralLaws(by_time[time] for time in times) if np.ndim(t_end) else laws[0]


def _read_times(t_end: Any) -> list[float]:
    try:
        array = np.asarray(t_end)
        times = array.astype(float) if array.dtype.kind in "fiuO" else np.empty(0)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.size == 0 or times.ndim > 1 or not (times >= 0).all():
        raise FreeSDEError(
            "t_end must be a time of at least 0, inf for the stationary law, or a sequence of "
            f"times; got {repr(t_end)[:60]}."
        )
    return times.ravel().tolist()


def _laws(coefficients: Coefficients, start: Start, times: list[float]) -> list[SpectralLaw]:
    """Each route takes the earliest times that it can, and leaves the rest to the next."""
    laws: list[SpectralLaw] = []

    def add(method: str, results: Sequence[tuple[Any, float]]) -> None:
        for shape, error in results:
            laws.append(SpectralLaw(shape, times[len(laws)], error, method))

    if isinstance(start, Atoms) and times[0] == 0:
        add("atoms", [(start, 0.0)])
    if isinstance(start, Atoms) and len(start.points) == 1:
        for method, route in (("chebyshev", smooth_laws), ("atoms", point_laws)):
            if remaining := times[len(laws) :]:
                add(method, route(coefficients, start.points[0], remaining))
    if remaining := times[len(laws) :]:
        add("particles", particle_laws(coefficients, start, remaining))
    return laws


def _explained(stop: Stopped, t_end: float) -> FreeSDEError:
    wanted = "stationary law" if math.isinf(t_end) else f"law to compute at t = {t_end:g}"
    if isinstance(stop, BlowUp):
        result = (
            f"t = {t_end:g} is too close to that" if t_end < stop.time else f"there is no {wanted}"
        )
        return FreeSDEError(
            f"The solution blows up at about t = {float(f'{stop.time:.2g}'):g}, where its spectrum "
            f"becomes unbounded, and {result}. Take a time well before the blow-up."
        )
    if isinstance(stop, Restless) and math.isfinite(t_end):
        return LimitError(
            f"By t = {stop.time:.3g} the spectrum has grown by a factor of 1e100, which is the "
            "limit. Take an earlier time, or rescale the equation."
        )
    if isinstance(stop, Restless):
        return FreeSDEError(
            f"The spectrum is still growing or moving at t = {stop.time:.3g}, so there is no "
            f"{wanted}. Take an earlier, finite time, or add a confining drift."
        )
    if isinstance(stop, OutOfWork):
        return LimitError(
            f"spectral_law reached its limit of work at t = {stop.time:.3g}: the coefficients are "
            "too rough or change too often. Take an earlier time, or use freesde.solve."
        )
    return FreeSDEError(
        f"The law cannot be continued past about t = {stop.time:.3g}, where the solution blows up "
        "or meets a singularity of a coefficient. Take an earlier time, or use freesde.solve."
    )


def _warn_of_doubts(coefficients: Coefficients, laws: Sequence[SpectralLaw]) -> None:
    for law in laws:
        nodes, weights = law._shape.quadrature(1)
        scalars = coefficients.scalars(law.time, nodes, weights)
        margin = max(0.01 * law._shape.spread(), 10 * law.error)
        below, above = (coefficients.outside_domain(nodes + d, scalars) for d in (-margin, margin))
        if (mass := weights @ (below & above)) > 1e-3:
            warnings.warn(
                f"At t = {law.time:g}, {mass:.1%} of the spectrum lies outside the domain of a "
                "coefficient, whose argument was clipped there. Check x0 and the parameters.",
                DomainWarning,
                stacklevel=3,
            )
            break
    worst = max(laws, key=lambda law: law.error)
    if worst.error > max(0.01 * worst._shape.spread(), 1e-4):
        warnings.warn(
            f"The law at t = {worst.time:g} is rough: its error is about {worst.error:.1g}. "
            "Its tails are long, or a blow-up is near. Compare it with freesde.solve.",
            FreeSDEWarning,
            stacklevel=3,
        )
