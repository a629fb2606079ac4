"""Limits on the size of an equation, checked before the work that they would make slow."""

import math

import sympy as sp

from freesde.errors import LimitError

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_DEGREE = 64
MAX_TERMS = 2_000
MAX_DIGITS = 300
MAX_NAME_LENGTH = 64

# One level of brackets makes up to four levels of SymPy's tree: sum, product, power, function.
_MAX_TREE_DEPTH = 4 * MAX_NESTING


def check_tree(expression: sp.Basic) -> None:
    """Refuse an expression that is too long or too deep, without recursing into it."""
    pending, nodes = [(expression, 1)], 0
    while pending:
        node, depth = pending.pop()
        nodes += 1
        if depth > _MAX_TREE_DEPTH:
            raise too_deep()
        if nodes > 2 * MAX_LENGTH:
            raise LimitError(
                f"The equation has more than {2 * MAX_LENGTH:,} parts, which is the limit. "
                "Write it in factored form."
            )
        pending.extend((argument, depth + 1) for argument in node.args)


def too_deep() -> LimitError:
    return LimitError(
        f"The equation is nested more than {MAX_NESTING} levels deep, which is the limit. "
        "Remove brackets, or wrap the coefficient in a ScalarFunction."
    )


def check_degree(degree: sp.Expr | int) -> None:
    if abs(degree) > MAX_DEGREE:
        raise LimitError(
            f"The equation has a power of degree {sp.Float(abs(degree), 6):g}; the limit is "
            f"{MAX_DEGREE}. Lower it, or wrap the coefficient in a ScalarFunction."
        )


def check_terms(count: float) -> None:
    if count > MAX_TERMS:
        raise LimitError(
            f"Multiplied out, the equation has more than {MAX_TERMS:,} terms, which is the "
            "limit. Lower its powers, or name a combination of parameters as one parameter."
        )


def check_digits(digits: float) -> None:
    if digits > MAX_DIGITS:
        raise LimitError(
            f"The equation has a number of more than {MAX_DIGITS} digits, which is the limit. "
            "Rescale the equation."
        )


def checked_power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Raise a commutative `base` to a power, unless the result would be enormous."""
    shift = exponent.as_coeff_Add()[0]
    if base.free_symbols:
        check_degree(shift)
    for number in base.atoms(sp.Rational):
        check_digits(abs(shift) * math.log10(max(abs(number.p), number.q)))
    return checked_number(base**exponent)


def checked_number(value: sp.Expr) -> sp.Expr:
    """Refuse a constant that is beyond the range of floating point."""
    if value.is_number and value.is_finite and value != 0:
        size = abs(value.evalf(5))
        if size.is_Float and size != 0:
            check_digits(abs(sp.log(size)) / math.log(10))
    return value


def expanded_size(expression: sp.Expr) -> int:
    """An upper bound on the terms of a commutative expression once it is multiplied out."""
    sizes = [expanded_size(argument) for argument in expression.args]
    if expression.is_Add:
        size = sum(sizes)
    elif expression.is_Mul:
        size = math.prod(sizes)
    elif expression.is_Pow and expression.exp.is_Rational:
        size = math.comb(int(abs(expression.exp)) + sizes[0] - 1, sizes[0] - 1)
    else:
        size = 1
    check_terms(size)
    return size
