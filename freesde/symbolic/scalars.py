"""Commutative expressions: the scalar functions that are applied to operators.

SymPy's commutative tools are safe here, and only here.
"""

import random
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from freesde.symbolic import limits
from freesde.symbolic.user_functions import UserCall

# Users' names cannot start with an underscore, so these never collide with theirs.
x, y, z = sp.symbols("_x _y _z", real=True)
step_size = sp.Symbol("_h", positive=True)
matrix_size = sp.Symbol("_N", positive=True)
real_noise = sp.Symbol("_real", nonnegative=True)  # 1 for β = 1, and 0 for β = 2

FUNCTIONS = {
    function.__name__: function
    for function in (
        *(sp.exp, sp.log, sp.Abs, sp.sign, sp.erf, sp.erfc),
        *(sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan),
        *(sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.acosh, sp.atanh),
    )
}
RECIPROCALS = {
    **{sp.sec: sp.cos, sp.csc: sp.sin, sp.cot: sp.tan},
    **{sp.sech: sp.cosh, sp.csch: sp.sinh, sp.coth: sp.tanh},
}

PROBE_DIGITS = 50
_PROBE_NOISE = sp.Float("1e-30")


class Domain(NamedTuple):
    """The interval in which the argument of a function must lie."""

    lower: float
    upper: float


_INFINITY, _TINY, _ALMOST_ONE = float("inf"), 1e-300, 1 - 2.0**-53
_DOMAINS = {
    sp.log: Domain(_TINY, _INFINITY),
    sp.asin: Domain(-1.0, 1.0),
    sp.acos: Domain(-1.0, 1.0),
    sp.acosh: Domain(1.0, _INFINITY),
    sp.atanh: Domain(-_ALMOST_ONE, _ALMOST_ONE),
}


def domain_of(node: sp.Basic) -> Domain | None:
    """Where ``node.args[0]`` must lie for `node` to be real, if not everywhere."""
    if node.is_Pow and not node.exp.is_integer and not node.base.is_nonnegative:
        return Domain(0.0, _INFINITY)
    return _DOMAINS.get(node.func)


def multiplied_out(expression: sp.Expr) -> sp.Expr:
    if expression.is_Atom:
        return expression
    limits.expanded_size(expression)
    return sp.expand(expression, power_exp=False, power_base=False, log=False)


@lru_cache(maxsize=4096)
def tidy(expression: sp.Expr) -> sp.Expr:
    """The factored form of an expression, if that is the shorter."""
    if not expression.has(sp.Add) or sp.count_ops(expression) > 400:
        return expression
    forms = [expression, sp.factor_terms(expression)]
    if len(expression.free_symbols) <= 4 and not expression.has(sp.I, sp.exp):
        forms.append(sp.factor(expression))
    return min(forms, key=sp.count_ops)


def derivative(expression: sp.Expr, variable: sp.Symbol = x) -> sp.Expr:
    """The derivative wherever there is one: jumps contribute nothing."""
    if not expression.has(variable):
        return sp.S.Zero
    if not expression.has(sp.Abs, sp.sign):
        return expression.diff(variable)
    # SymPy cannot tell that the arguments are real, so apply the chain rule here.
    if expression.func is sp.sign:
        return sp.S.Zero
    slots = [sp.Dummy(real=True) for _ in expression.args]
    outer, arguments = expression.func(*slots), dict(zip(slots, expression.args, strict=True))
    return sp.Add(
        *(
            outer.diff(slot).xreplace(arguments) * derivative(argument, variable)
            for slot, argument in arguments.items()
            if argument.has(variable)
        )
    )


@lru_cache(maxsize=4096)
def monomials(function: sp.Expr) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
    """Split a function of x into pairs (g(x), c) with function = Σ c g(x)."""
    return tuple((g, c) for g, c in _split(function).items() if c != 0)


def _split(function: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    if not function.has(x):
        return {sp.S.One: function}
    if function.is_Add:
        return _gathered([pair for term in function.args for pair in monomials(term)])
    if function.is_Pow and function.base == x and function.exp.is_number:
        limits.check_degree(function.exp)
    if function.is_Mul:
        factors = function.args
    elif _is_power_of_sum(function):
        limits.check_degree(function.exp)
        half = function.exp // 2
        factors = (function.base**half, function.base ** (function.exp - half))
    else:
        arguments = [multiplied_out(argument) for argument in function.args]
        rebuilt = function.func(*arguments) if arguments else function
        return {function: sp.S.One} if rebuilt == function else dict(monomials(rebuilt))
    result = {sp.S.One: sp.S.One}
    for factor in factors:
        pairs = monomials(factor)
        limits.check_terms(len(result) * len(pairs) / 4)
        result = _gathered(
            [
                (monomial, c * d * scale)
                for g, c in result.items()
                for k, d in pairs
                for monomial, scale in _resplit(g * k)
            ]
        )
    return result


def _is_power_of_sum(node: sp.Expr) -> bool:
    return bool(node.is_Pow and node.base.is_Add and node.exp.is_Integer and node.exp > 1)


def _resplit(product: sp.Expr) -> Sequence[tuple[sp.Expr, sp.Expr]]:
    """A product of monomials can collapse into a sum, as sqrt(x + 1)**2 does."""
    factors = sp.Mul.make_args(product)
    if len(factors) == 1 or any(f.is_Add or _is_power_of_sum(f) or not f.has(x) for f in factors):
        return monomials(product)
    return [(product, sp.S.One)]


def _gathered(pairs: list[tuple[sp.Expr, sp.Expr]]) -> dict[sp.Expr, sp.Expr]:
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for monomial, coefficient in pairs:
        groups.setdefault(monomial, []).append(coefficient)
    limits.check_terms(len(groups))
    return {monomial: multiplied_out(sp.Add(*group)) for monomial, group in groups.items()}


def degree_of(monomial: sp.Expr) -> int | None:
    """The integer n if `monomial` is x**n."""
    if monomial == 1:
        return 0
    base, exponent = monomial.as_base_exp()
    return int(exponent) if base == x and exponent.is_Integer else None


def polynomial_coefficients(function: sp.Expr) -> dict[int, sp.Expr] | None:
    """The coefficients by degree, or None if `function` is no polynomial in x."""
    coefficients = {}
    for monomial, coefficient in monomials(function):
        degree = degree_of(monomial)
        if degree is None or degree < 0:
            return None
        coefficients[degree] = coefficient
    return dict(sorted(coefficients.items()))


def probe(expression: sp.Expr, point: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The value at a point, to many digits. Users' functions get a generic stand-in."""

    def stand_in(call: UserCall) -> sp.Expr:
        rate = sp.Rational(random.Random(call.source.name).randint(500, 999), 701)
        return (2 + sp.sin(rate * z + rate)).diff(z, call.order).xreplace({z: call.args[0]})

    if expression.has(UserCall):
        expression = expression.replace(lambda node: isinstance(node, UserCall), stand_in)
    return expression.xreplace(point).evalf(PROBE_DIGITS)


def probe_points(
    expressions: Sequence[sp.Expr], fixed: dict[sp.Symbol, sp.Expr] | None = None
) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Reproducible generic points at which every function has its argument in its domain."""
    symbols = sorted({s for e in expressions for s in e.free_symbols}, key=sp.default_sort_key)
    nodes = {node for e in expressions for node in sp.preorder_traversal(e)}
    bounded = [(node.args[0], domain) for node in nodes if (domain := domain_of(node))]
    generator = random.Random(0)
    for attempt in range(90):
        low, high = [(0.05, 0.95), (-3, 3), (1, 9)][attempt % 3]
        point = {s: sp.Float(generator.uniform(low, high), PROBE_DIGITS) for s in symbols}
        point.update(fixed or {})
        values = ((probe(argument, point), domain) for argument, domain in bounded)
        if all(v.is_real and domain.lower < v < domain.upper for v, domain in values):
            yield point


def is_zero(expression: sp.Expr) -> bool:
    """Whether an expression is provably zero. Numbers can refute that, but never prove it."""
    if expression.is_Atom:
        return expression == 0
    for _, point in zip(range(2), probe_points([expression]), strict=False):
        terms = [probe(term, point) for term in sp.Add.make_args(expression)]
        value, scale = abs(sp.Add(*terms).expand()), sum(abs(term) for term in terms)
        if value.is_Float and value > _PROBE_NOISE * (1 + scale):
            return False
    numerator = sp.expand(sp.together(expression).as_numer_denom()[0])
    if numerator == 0:
        return True
    if numerator.is_polynomial():
        return False
    exponential = sp.together(numerator.rewrite(sp.exp)).as_numer_denom()[0]
    if sp.expand(exponential) == 0 or sp.simplify(numerator) == 0:
        return True
    return sp.expand(_with_split_products(numerator)) == 0


def _with_split_products(expression: sp.Expr) -> sp.Expr:
    """Split roots and logarithms of products whose factors the domain shows to be positive."""
    nodes = [node for node in sp.preorder_traversal(expression) if domain_of(node)]
    nodes = [node for node in nodes if node.is_Pow or node.func is sp.log]
    positive = {node.args[0] for node in nodes}
    replacements = {}
    for node in nodes:
        constant, factors = sp.factor(node.args[0]).as_coeff_Mul()
        parts = []
        for factor in sp.Mul.make_args(factors):
            base, power = factor.as_base_exp()
            if -base in positive and power.is_Integer:
                base, constant = -base, constant * (-1) ** power
            parts.append((base, power))
        if constant > 0 and all(base in positive for base, _ in parts):
            parts.append((constant, sp.S.One))
            replacements[node] = (
                sp.Mul(*(base ** (power * node.exp) for base, power in parts))
                if node.is_Pow
                else sp.Add(*(power * sp.log(base) for base, power in parts))
            )
    return expression.xreplace(replacements)
