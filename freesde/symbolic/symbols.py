"""The symbols and functions that users write equations with."""

from typing import Any

import sympy as sp

from freesde.errors import FreeSDEError


class Operator(sp.Symbol):
    """A self-adjoint operator: the unknown of an equation, or a constant matrix.

    Parameters
    ----------
    name : str
        The name under which it prints and, for a constant, is given in ``params``.
    """

    @property
    def is_zero(self) -> None:
        # SymPy's False would turn sympy.sign(X) * dW * sympy.sign(X) into dW, unnoticed.
        return None

    def __new__(cls, name: str, **assumptions: Any) -> "Operator":
        return super().__new__(cls, name, commutative=False)

    def _eval_Abs(self) -> sp.Expr:
        return Abs(self)

    def _eval_adjoint(self) -> "Operator":
        return self


class Noise(Operator):
    """The differential of a free Brownian motion. Different names are freely independent.

    Parameters
    ----------
    name : str
        It must start with ``dW``, as in ``Noise("dW2")``.
    """

    def __new__(cls, name: str, **assumptions: Any) -> "Noise":
        if not is_noise_name(name):
            raise FreeSDEError(f"The name of a noise starts with dW, as in 'dW2'; got {name!r}.")
        return sp.Symbol.__new__(cls, name, commutative=False)

    def _latex(self, printer: Any) -> str:
        return "d" + printer._print(sp.Symbol(self.name[1:]))


def is_noise_name(name: object) -> bool:
    return isinstance(name, str) and name.startswith("dW")


class phi(sp.Function):
    """The normalised trace, φ(A) = tr(A)/N, taken for each path. It is a scalar."""

    nargs = 1
    is_commutative = True

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return argument if argument.is_number else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\varphi\left({printer._print(self.args[0])}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class Abs(sp.Abs):
    """The absolute value of a self-adjoint operator.

    Unlike ``sympy.Abs``, it keeps its place in a product.
    """

    # Deriving from sympy.Abs stops SymPy from splitting Abs(A*X*A) into three factors.
    is_commutative = False
    is_extended_real = False
    is_extended_negative = False
    is_extended_nonnegative = False

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return sp.Abs(argument) if argument.is_commutative else None

    def _eval_power(self, exponent: sp.Expr) -> None:
        return None


class sign(sp.Function):
    """The sign of a self-adjoint operator.

    Unlike ``sympy.sign``, it keeps its place in a product.
    """

    nargs = 1

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return sp.sign(argument) if argument.is_commutative else None


X = Operator("X")
dW = Noise("dW")
dt = sp.Symbol("dt", positive=True)
t = sp.Symbol("t", real=True)
