"""What the two ways of lowering words share: the state, the noise and the implicit step."""

import sympy as sp

from freesde.codegen.entries import EntryLowering
from freesde.codegen.ir import ROOT_UNKNOWN, Builder, Node, Op, Operand, Ref, Stage
from freesde.symbolic import scalars
from freesde.symbolic.scalars import x
from freesde.symbolic.words import Increment, Trace


class Lowering:
    """Lowers the words of one step, which is either `subdivided` or not."""

    def __init__(self, builder: Builder, subdivided: bool) -> None:
        self.builder, self.subdivided = builder, subdivided
        self.entries = EntryLowering(builder, self.trace)

    def trace(self, symbol: Trace) -> sp.Expr:
        raise NotImplementedError

    def rotated(self, noise: Operand, name: str) -> Operand:
        """The noise in the basis that this lowering works in."""
        return noise

    def state(self) -> Operand:
        return self.builder.source(Op.STATE, "X", Stage.STEP).whole

    def increment(self, increment: Increment) -> Operand:
        name = increment.noise
        stage = Stage.SUBSTEP if self.subdivided else Stage.STEP
        given = self.rotated(self.builder.source(Op.NOISE, name, stage).whole, name)
        if not self.subdivided or increment.part == "sub":
            return given
        total = self.builder.total(given, hint=name)
        if increment.part == "whole":
            return total
        fraction, hint = (sp.S.Half, "M") if increment.part == "mid" else (sp.S.Zero, "S")
        return self.builder.running(given, total, fraction, hint + name[2:])

    def recomposed(self, eigenvalues: Node, values: sp.Expr, real: bool, hint: str) -> Operand:
        """Q diag(values) Q*."""
        vectors = self.builder.eigenvectors(eigenvalues)
        columns = Ref(self.builder.formula(values, "values"), "column")
        scaled = self.builder.combine({vectors: columns}, hint="Q_scaled")
        return self.builder.product(scaled, vectors.star, real, hint)

    def implicit_eigenvalues(self, explicit: Node, push: sp.Expr) -> Node:
        """The u with u − push(u) = r, for each eigenvalue r of the explicit part."""
        residual = ROOT_UNKNOWN - self.entries.formula(push.xreplace({x: ROOT_UNKNOWN}))
        slope = scalars.derivative(push)
        slope = 1 - self.entries.formula(slope.xreplace({x: ROOT_UNKNOWN}))
        formulas = [residual - Ref(explicit, "row"), slope]
        return self.builder.node(
            Op.ROOT, "vector", [explicit.whole], formulas, hint="solved", real=True
        )
