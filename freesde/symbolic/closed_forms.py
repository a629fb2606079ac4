"""Closed-form solutions of triangular systems of ODEs, such as the moment equations."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sympy as sp

from freesde.symbolic.symbols import t

# An unknown, its rate, and its value at t = 0. A rate holds only this unknown and earlier ones.
Equation = tuple[sp.Symbol, sp.Expr, sp.Expr]
# Σ c t^j e^{rt} as {(r, j): c}, with r and c in a field of rational functions.
Series = dict[tuple[Any, int], Any]


class NoClosedFormError(Exception):
    """An equation is of no kind that is solved here."""


def solve(system: Sequence[Equation]) -> dict[sp.Symbol, sp.Expr]:
    """Each unknown as a function of t, for generic values of the parameters."""
    solved = _exponential_sums(system)
    for unknown, rate, start in system[len(solved) :]:
        solved[unknown] = _by_quadrature(unknown, rate.xreplace(solved), start)
    return solved


def _exponential_sums(system: Sequence[Equation]) -> dict[sp.Symbol, sp.Expr]:
    """Solve the leading equations m′ = p m + q with a constant p and a polynomial q.

    Their solutions are sums of t^j e^{rt}, which integrate term by term. That is hundreds of
    times faster than `sympy.dsolve`.
    """
    variables = [t, *(unknown for unknown, _, _ in system)]
    rows = []
    for _, rate, start in system:
        if not rate.is_polynomial(*variables):
            break
        rows.append((sp.Poly(rate, *variables, domain="EX").as_dict(), start))
    constants = [c for terms, start in rows for c in (*terms.values(), start)]
    field = sp.construct_domain([sp.S.One, *constants], field=True)[0]
    known: list[Series] = [{(field.zero, 1): field.one}]
    for place, (terms, start) in enumerate(rows, 1):
        parts: tuple[Series, Series] = ({}, {})
        if any(powers[place] > 1 for powers in terms):
            break
        for powers, coefficient in terms.items():
            term = {(field.zero, 0): field.from_sympy(coefficient)}
            for series, power in zip(known, powers, strict=False):
                for _ in range(power):
                    term = _product(term, series)
            for key, c in term.items():
                parts[powers[place]][key] = parts[powers[place]].get(key, field.zero) + c
        forcing, growth = ({key: c for key, c in part.items() if c} for part in parts)
        constant = growth.pop((field.zero, 0), field.zero)
        if growth:
            break
        known.append(_linear_solution(constant, forcing, field.from_sympy(start), field))
    return {
        unknown: _as_expression(series, field)
        for unknown, series in zip(variables[1:], known[1:], strict=False)
    }


def _product(first: Series, second: Series) -> Series:
    result: Series = {}
    for (r, j), c in first.items():
        for (s, k), d in second.items():
            key = (r + s, j + k)
            result[key] = result[key] + c * d if key in result else c * d
    return result


def _linear_solution(growth: Any, forcing: Series, start: Any, field: Any) -> Series:
    result: Series = defaultdict(lambda: field.zero)
    result[growth, 0] = start
    for (rate, j), c in forcing.items():
        if not (gap := rate - growth):
            result[growth, j + 1] += c / field(j + 1)
            continue
        for k in range(j + 1):
            term = c * field((-1) ** k * math.perm(j, k)) / gap ** (k + 1)
            result[rate, j - k] += term
        result[growth, 0] -= term
    return {key: c for key, c in result.items() if c}


def _as_expression(series: Series, field: Any) -> sp.Expr:
    polynomials: dict[Any, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for (rate, j), c in series.items():
        numerator, denominator = sp.fraction(field.to_sympy(c))
        polynomials[rate] += sp.factor_terms(numerator) / sp.factor(denominator) * t**j
    return sp.Add(
        *(p * sp.exp(sp.factor_terms(field.to_sympy(r)) * t) for r, p in polynomials.items())
    )


def _by_quadrature(unknown: sp.Symbol, rate: sp.Expr, start: sp.Expr) -> sp.Expr:
    """Solve a linear, a Bernoulli or a constant Riccati equation."""
    if sp.expand(rate.xreplace({unknown: start})) == 0:
        return start
    if not rate.is_polynomial(unknown):
        raise NoClosedFormError
    terms = {k: c for (k,), c in sp.Poly(rate, unknown, domain="EX").as_dict().items()}
    forcing, growth = terms.pop(0, sp.S.Zero), terms.pop(1, sp.S.Zero)
    if not terms:
        factor = _exp_of_integral(growth)
        return sp.factor(factor * (start + _integral(forcing / factor)))
    (degree, weight), *others = terms.items()
    if others or (forcing != 0 and (degree > 2 or rate.has(t))):
        raise NoClosedFormError
    if forcing != 0:
        root = (-growth - sp.sqrt(growth**2 - 4 * weight * forcing)) / (2 * weight)
        shifted = weight * unknown**2 + sp.expand(growth + 2 * weight * root) * unknown
        return root + _by_quadrature(unknown, shifted, start - root)
    factor, power = _exp_of_integral(growth), degree - 1
    damping = 1 - power * start**power * _integral(weight * factor**power)
    return start * factor / damping ** sp.Rational(1, power)


def _antiderivative(f: sp.Expr) -> sp.Expr | None:
    f = sp.cancel(f) if f.is_rational_function(t) else f
    # The heuristic and Meijer G methods can take minutes to give up.
    result = sp.integrate(f, t, conds="none", heurisch=False, meijerg=False, manual=False)
    return None if result.has(sp.Integral, sp.RootSum) else result


def _integral(f: sp.Expr) -> sp.Expr:
    """∫₀ᵗ f, left as a `sympy.Integral` where it is not elementary."""
    if (primitive := _antiderivative(f)) is not None:
        at_zero = primitive.subs(t, 0)
        if not at_zero.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            # log u(t) − log u(0) = log(u(t)/u(0)), which is real also where u is negative.
            logarithms = {
                node: sp.log(sp.cancel(node.args[0] / node.args[0].subs(t, 0))) + node.subs(t, 0)
                for node in primitive.atoms(sp.log)
                if node.has(t) and node.args[0].subs(t, 0) != 0
            }
            return sp.expand_mul(primitive.xreplace(logarithms) - at_zero)
    earlier = sp.Dummy("s", real=True)
    return sp.Integral(f.xreplace({t: earlier}), (earlier, 0, t))


def _exp_of_integral(f: sp.Expr) -> sp.Expr:
    return sp.Mul(
        *(sp.exp(sp.radsimp(term, symbolic=False)) for term in sp.Add.make_args(_integral(f)))
    )
