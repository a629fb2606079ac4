"""Write a diffusion with the fewest terms b dW c."""

from dataclasses import dataclass

import sympy as sp

from freesde.symbolic import scalars
from freesde.symbolic.words import (
    Increment,
    Part,
    Word,
    WordSum,
    adjoint_word,
    word_key,
)

Table = dict[tuple[Word, Word], sp.Expr]


@dataclass(frozen=True)
class Term:
    """weight · left · dW · right."""

    weight: sp.Expr
    left: WordSum
    noise: str
    right: WordSum

    def applied_to(self, part: Part) -> WordSum:
        return self.left * WordSum.of(Increment(self.noise, part)) * self.right * self.weight


def fewest_terms(noise: str, diffusion: WordSum) -> tuple[list[Term], list[Term]]:
    """Factor a diffusion in normal form, by elimination on its table of coefficients.

    Returns
    -------
    fewest : list of Term
        As many terms as the rank of the table.
    regular : list of Term
        The same, unless they divide by a symbol that might be zero; then terms that do not.
    """
    table: Table = {}
    for word, coefficient in diffusion:
        place = word.index(Increment(noise))
        table[word[:place], word[place + 1 :]] = coefficient
    fewest = _eliminate(noise, table)
    if _divisors([term.weight for term in fewest]) <= _divisors(list(table.values())):
        return fewest, fewest
    rows = [
        _term(noise, sp.S.One, WordSum.of(*row), _row(table, row))
        for row in dict.fromkeys(left for left, _ in table)
    ]
    return (rows if len(rows) == len(fewest) else fewest), rows


def _eliminate(noise: str, table: Table) -> list[Term]:
    terms = []
    while table:
        row, column = min(table, key=lambda place: _pivot_rank(place, table[place]))
        pivot = table[row, column]
        left = WordSum((u, c) for (u, v), c in table.items() if v == column)
        right = _row(table, row)
        terms.append(_term(noise, 1 / pivot, left, right))
        rest = {(u, v): c for (u, v), c in table.items() if u != row and v != column}
        for u, c in left:
            for v, d in right:
                if u != row and v != column:
                    rest[u, v] = _cancelled(rest.get((u, v), sp.S.Zero) - c * d / pivot)
        table = {place: c for place, c in rest.items() if not scalars.is_zero(c)}
    return terms


def _row(table: Table, row: Word) -> WordSum:
    return WordSum((v, c) for (u, v), c in table.items() if u == row)


def _pivot_rank(place: tuple[Word, Word], value: sp.Expr) -> tuple[object, ...]:
    """Prefer numbers, which cannot vanish; then the diagonal, which gives b dW b*."""
    left, right = place
    length, spelling = word_key(left)
    return not value.is_number, adjoint_word(left) != right, -length, spelling, word_key(right)


def _cancelled(expression: sp.Expr) -> sp.Expr:
    return sp.expand(expression) if expression.is_number else sp.cancel(expression)


def _term(noise: str, weight: sp.Expr, left: WordSum, right: WordSum) -> Term:
    (left_content, left), (right_content, right) = _primitive(left), _primitive(right)
    weight = scalars.tidy(_cancelled(weight * left_content * right_content))
    return Term(weight, left, noise, right)


def _primitive(words: WordSum) -> tuple[sp.Expr, WordSum]:
    """The common scalar factor of a sum, and the sum without it or any denominator."""
    _, leading = max(words, key=lambda term: word_key(term[0]))
    ratios = [(word, _cancelled(c / leading)) for word, c in words]
    denominators = [sp.denom(ratio).as_coeff_Mul()[1] for _, ratio in ratios]
    common = sp.lcm_list(denominators) if any(d != 1 for d in denominators) else sp.S.One
    primitive = WordSum((word, _cancelled(ratio * common)) for word, ratio in ratios).collected()
    if len(primitive) == 1:
        ((word, scale),) = primitive
        return leading * scale / common, WordSum.of(*word)
    return leading / common, primitive


def _divisors(expressions: list[sp.Expr]) -> set[sp.Expr]:
    denominators = [sp.denom(sp.together(e)) for e in expressions if not e.is_number]
    return {
        factor.as_base_exp()[0]
        for denominator in denominators
        for factor in sp.Mul.make_args(sp.factor(denominator))
        if factor.free_symbols
    }
