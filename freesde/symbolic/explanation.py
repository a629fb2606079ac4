"""What the symbolic layer found, as text for a terminal and as LaTeX for a notebook."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

import sympy as sp

_LABEL_WIDTH = 16
_WIDTH = 100


@dataclass(frozen=True)
class Line:
    """A labelled statement: prose, or a formula with its left side."""

    label: str
    text: str
    latex: str | None = None


def formula(label: str, left: tuple[str, str], right: sp.Expr) -> Line:
    return Line(label, f"{left[0]} = {as_text(right)}", f"{left[1]} = {sp.latex(right)}")


def as_text(expression: sp.Expr) -> str:
    return sp.sstr(expression, full_prec=False)


class Explanation:
    """An account of an equation. It prints as text, and shows as LaTeX in a notebook."""

    def __init__(self, lines: list[Line]) -> None:
        self._lines = lines

    def __str__(self) -> str:
        return "\n".join(
            textwrap.fill(
                line.text,
                _WIDTH,
                initial_indent=line.label.ljust(_LABEL_WIDTH),
                subsequent_indent=" " * (_LABEL_WIDTH + (4 if line.latex else 0)),
                break_long_words=False,
                break_on_hyphens=False,
            )
            for line in self._lines
        )

    __repr__ = __str__

    def __contains__(self, text: Any) -> bool:
        return text in str(self)

    def latex(self) -> str:
        """The account as a LaTeX ``aligned`` environment."""
        rows = []
        for line in self._lines:
            prose = [_prose(part) for part in textwrap.wrap(line.text, 80)]
            for k, body in enumerate([line.latex] if line.latex else prose):
                rows.append(rf"&{_prose(line.label if k == 0 else '')} && {body}")
        return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def _prose(text: str) -> str:
    return r"\text{" + re.sub(r"[\\{}^_$%&#]", " ", text) + "}"
