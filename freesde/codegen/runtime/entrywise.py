"""Entrywise functions with removable singularities. Both back ends use this source."""

import numpy as np


def _quotient(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """u/v, and 0 where v is 0: at the edge of a domain a slope may not exist."""
    return u / np.where(v == 0, np.inf, v)


def _sinc(u: np.ndarray) -> np.ndarray:
    """sin(u)/u."""
    u = np.where(u == 0, 1e-20, u)
    return np.sin(u) / u


def _sinhc(u: np.ndarray) -> np.ndarray:
    """sinh(u)/u."""
    u = np.where(u == 0, 1e-20, u)
    return np.sinh(u) / u


def _exp_slope(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """(exp(u) - exp(v))/(u - v)."""
    gap = np.minimum(-np.abs(u - v), -1e-20)
    return np.exp(np.maximum(u, v)) * (np.expm1(gap) / gap)


def _log_ratio(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The logarithm of the smaller over the larger, kept finite and just below 0."""
    ratio = _quotient(np.minimum(u, v), np.maximum(u, v))
    return np.minimum(np.log(np.maximum(ratio, 5e-324)), -1e-20)


def _log_slope(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """(log(u) - log(v))/(u - v)."""
    gap = _log_ratio(u, v)
    return gap / np.expm1(gap) / np.maximum(u, v)


def _power_slope(u: np.ndarray, v: np.ndarray, power: float) -> np.ndarray:
    """(u**power - v**power)/(u - v)."""
    gap, larger = _log_ratio(u, v), np.maximum(u, v)
    return _quotient(larger**power, larger) * (np.expm1(power * gap) / np.expm1(gap))


def _slope(
    u: np.ndarray, v: np.ndarray, at_u: np.ndarray, at_v: np.ndarray, derivative: np.ndarray
) -> np.ndarray:
    """(f(u) - f(v))/(u - v), or the derivative at the midpoint where that would cancel."""
    gap, limit = np.abs(u - v), 6e-6  # the cube root of the rounding error
    flat = (gap <= limit) & (np.abs(at_u - at_v) <= limit * np.abs(at_u))
    return np.where(flat | (gap <= limit * np.abs(u)), derivative, _quotient(at_u - at_v, u - v))


def _newton_update(
    u: np.ndarray, lower: np.ndarray, upper: np.ndarray, value: np.ndarray, slope: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One Newton step for a rising function, kept inside the bracket found so far."""
    lower, upper = np.where(value < 0, u, lower), np.where(value > 0, u, upper)
    usable = (slope > 0) & (slope < np.inf)
    guess = u - value / np.where(usable, slope, 1.0)
    bracketed = (lower > -np.inf) & (upper < np.inf)
    middle = np.where(bracketed, lower, u) / 2 + np.where(bracketed, upper, u) / 2
    inside = (guess > lower) & (guess < upper) & (np.abs(guess - u) <= (upper - lower) / 2)
    return np.where(bracketed & ~inside & (guess != u), middle, guess), lower, upper


def _is_settled(u: np.ndarray, following: np.ndarray, start: np.ndarray) -> np.ndarray:
    return np.abs(following - u) <= 1e-14 * np.abs(u) + 1e-30 * np.abs(start)


def _is_root(u: np.ndarray, start: np.ndarray, value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Bisection also settles at a jump or a pole, which is no root."""
    reach = np.minimum(np.abs(slope), 1e6)
    return np.abs(value) <= 1e-8 * ((1 + reach) * np.abs(u) + np.abs(start)) + 1e-15
