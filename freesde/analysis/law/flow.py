"""What both routes share: stepping in logarithmic time, through given times or to rest."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from freesde.analysis.law.coefficients import Coefficients

# A law that still moves after this many of its own units of time has no stationary state.
HORIZON = 1e13


class Stopped(Exception):
    """The law cannot be followed beyond `time`."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


class OutOfWork(Stopped):
    """The budget of arithmetic is spent."""


class Restless(Stopped):
    """The law does not settle."""


class BlowUp(Stopped):
    """The support becomes unbounded at about `time`."""


class Flow(ABC):
    """An ODE for the quantiles, in the variable s = log(t + `delay`).

    A law spreads from an atom as a power of t, so in s its first decades take few steps.
    Work is counted rather than timed, so that a result does not depend on the machine's load.

    Attributes
    ----------
    unit : float
        The time before which the law is not taken to be at rest.
    stillness : float
        The law is at rest if it moves by less than this, relative to its size, as t doubles.
    work : float
        What is left of the budget, in seconds of a typical core.
    """

    solver: Any
    unit: float
    stillness: float
    work: float

    def __init__(self, coefficients: Coefficients, times: Sequence[float], delay: float) -> None:
        self.coefficients, self.times, self.delay = coefficients, times, delay

    @abstractmethod
    def step(self) -> None:
        """Take one step, or raise `Stopped`."""

    @abstractmethod
    def outline(self) -> np.ndarray:
        """Some quantiles of the present law, the same ones at every call."""

    def settle(self, wait: float) -> bool:
        """Jump to a nearby state of rest, if the law is sure to reach it within `wait`."""
        return False

    @property
    def time(self) -> float:
        return self.time_at(self.solver.t)

    def time_at(self, s: float) -> float:
        return max(math.exp(s) - self.delay, 0.0)

    @property
    def last_s(self) -> float:
        finite = [time for time in self.times if math.isfinite(time)]
        end = max([*finite, HORIZON * self.unit]) if len(finite) < len(self.times) else finite[-1]
        return math.log(end + self.delay)

    def advance(self) -> None:
        """One step of the solver, within the budget."""
        if self.work < 0:
            raise OutOfWork(self.time)
        if self.coefficients.depends_on_time:
            # A long step could pass over a short pulse in a coefficient.
            self.solver.max_step = math.log1p(self.times[-1] / 64 / math.exp(self.solver.t))
        self.solver.step()
        if self.solver.status == "failed" or not np.isfinite(self.solver.y).all():
            raise Stopped(self.time)

    def states(self) -> Iterator[np.ndarray]:
        """The solver's state at each of the ascending times."""
        marked_time, marked, size, is_at_rest = self.unit / 2, None, 0.0, False
        for target in self.times:
            s = math.log(target + self.delay)
            while self.solver.t < s and not is_at_rest:
                if self.solver.status == "finished":
                    raise Restless(self.time)
                self.step()
                if self.time < 2 * marked_time or self.coefficients.depends_on_time:
                    continue
                outline = self.outline()
                # A law that shrinks to a point is at rest only relative to its former size.
                size = max(size if math.isinf(target) else 0.0, np.ptp(outline))
                if marked is not None:
                    moved = abs(outline - marked).max()
                    is_at_rest = moved <= self.stillness * size + 2e-15 * abs(outline).max()
                    if not is_at_rest and moved < 0.1 * size and target > 2 * self.time:
                        is_at_rest = self.settle(target - self.time)
                marked_time, marked = self.time, outline
            yield self.solver.y if self.solver.t <= s else self.solver.dense_output()(s)
