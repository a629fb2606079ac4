"""From sums of words back to SymPy expressions, in the user's own symbols."""

from collections.abc import Mapping

import sympy as sp

from freesde.symbolic import notation, scalars, symbols
from freesde.symbolic.notation import Notation
from freesde.symbolic.scalars import x
from freesde.symbolic.words import (
    Factor,
    Function,
    Increment,
    Letter,
    OperatorIntegral,
    Trace,
    Word,
    WordSum,
)

_NOTATION = {
    scalars.step_size: notation.STEP,
    scalars.matrix_size: notation.SIZE,
    scalars.real_noise: notation.REAL,
}
_PARTS = {
    "path": ("(W{0}_s - W{0}_t)", r"\left(\int_t^s dW{0}_u\right)"),
    "whole": ("ΔW{0}", r"\Delta W{0}"),
    "sub": ("δ{0}_l", r"\delta{0}_l"),
    "mid": ("M{0}_l", r"M{0}_l"),
    "past": ("S{0}_l", r"S{0}_l"),
}


class Writer:
    """Writes words with the symbols in `names`."""

    def __init__(self, names: Mapping[str, sp.Symbol]) -> None:
        self._names = names

    def write(self, words: WordSum) -> sp.Expr:
        return sp.Add(*(self.scalar(c) * self._word(word) for word, c in words))

    def scalar(self, expression: sp.Expr) -> sp.Expr:
        """A commutative expression, with its traces written as ``phi(...)``."""
        return expression.xreplace(self._replacements(expression))

    def function(self, f: sp.Expr, operator: sp.Expr) -> sp.Expr:
        """f(operator). Abs and sign become ours, which keep their place in products."""
        replacements = {**self._replacements(f), x: operator}

        def build(node: sp.Expr) -> sp.Expr:
            if node == x or not node.has(x):
                return node.xreplace(replacements)
            arguments = [build(argument) for argument in node.args]
            if node.func is sp.exp and arguments[0].has(sp.log):
                # SymPy would split exp(log(X) + A) as if the two commuted.
                return sp.exp(*arguments, evaluate=False)
            return {sp.Abs: symbols.Abs, sp.sign: symbols.sign}.get(node.func, node.func)(
                *arguments
            )

        return build(f)

    def iterated_integrals(self, words: WordSum) -> sp.Expr:
        """∫ words over a step, with all that does not depend on the path outside the integral."""
        terms = []
        for word, coefficient in words.ungrouped():
            noisy = [k for k, factor in enumerate(word) if WordSum.of(factor).increments()]
            start, stop = noisy[0], noisy[-1] + 1
            inside, outside = self._word(word[start:stop]), self.scalar(coefficient)
            if WordSum.scalar(coefficient).increments():
                inside, outside = outside * inside, sp.S.One
            integral = notation.IteratedIntegral(inside)
            terms.append(outside * self._word(word[:start]) * integral * self._word(word[stop:]))
        return sp.Add(*terms)

    def _replacements(self, expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        replacements = {}
        for symbol in expression.free_symbols:
            if isinstance(symbol, Trace):
                replacements[symbol] = symbols.phi(self._word(symbol.word))
            else:
                replacements[symbol] = _NOTATION.get(symbol, self._names.get(symbol.name, symbol))
        for number in expression.atoms(sp.Rational):
            # A decimal such as 0.1234 reads better as it was typed.
            if number.q > 1000 and sp.Rational(repr(float(number))) == number:
                replacements[number] = sp.Float(float(number))
        return replacements

    def _word(self, word: Word) -> sp.Expr:
        return sp.Mul(*(self._factor(factor) for factor in word))

    def _factor(self, factor: Factor) -> sp.Expr:
        if isinstance(factor, Increment):
            return self._increment(factor)
        operator = (
            self._names[factor.of.name] if isinstance(factor.of, Letter) else self.write(factor.of)
        )
        function = self.function(factor.f, operator)
        if isinstance(factor, Function):
            return function
        is_double = isinstance(factor, OperatorIntegral)
        kind = notation.DoubleOperatorIntegral if is_double else notation.PartialTrace
        return kind(function, operator, self.write(factor.argument))

    def _increment(self, increment: Increment) -> sp.Expr:
        if increment.part == "differential":
            return self._names[increment.noise]
        label = increment.noise[2:]
        text, latex = _PARTS[increment.part]
        index = rf"^{{({label.strip('_')})}}" if label else ""
        return Notation(text.format(label), latex.format(index))
