"""Choose steps and sub-steps from a short pilot run.

With the step h and n sub-steps, the strong error behaves as

    error² ≈ C₁² h² + C₂² h/n.

The pilot measures C₁ and C₂ on small matrices with a seed of its own, so its choice depends
neither on the user's seed nor on the number of paths.
"""

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np

from freesde.errors import FreeSDEError, LimitError
from freesde.simulation import inputs
from freesde.simulation.backends import estimated_seconds
from freesde.simulation.blocks import run_block
from freesde.simulation.grid import Grid, power_of_two_above
from freesde.simulation.run import Run, with_steps
from freesde.simulation.scheduler import cores

_SEED = 1729
_FIRST_STEPS, _MOST_STEPS = 8, 2048
_REFINEMENT, _FINE_SUBSTEPS = 4, 4
# Against a run four times as fine, a bias shows 3/4 of itself and a random error 97%.
_SEEN_SHARE = 0.85
# Sub-steps that make the area's error² half of the rest leave a factor 1.22 to unlimited ones.
_AREA_MARGIN = 2.0
_TARGET = 0.6
_LONGEST_SECONDS = 24 * 3600


@dataclass(frozen=True)
class ErrorModel:
    """The two parts of the mean operator-norm error, as measured with `steps` steps."""

    steps: int
    first_order: float
    half_order: float
    reliable: bool

    def error(self, steps: int, substeps: int) -> float:
        ratio = self.steps / steps
        return math.hypot(self.first_order * ratio, self.half_order * math.sqrt(ratio / substeps))


def choose_substeps(run: Run, steps: int, wish: int | str) -> int:
    """The number that ``substeps=wish`` stands for."""
    if not isinstance(wish, str):
        return inputs.whole_number("substeps", wish)
    if wish not in ("auto", "paper"):
        raise FreeSDEError(f"substeps must be a whole number, 'auto' or 'paper'; got {wish!r}.")
    if not run.compiled.method.needs_levy_area:
        return 1
    if wish == "paper":
        least = math.ceil(steps / run.grid.t_end * (1 - 1e-12))
        return power_of_two_above(least) if run.noise is None else least
    if run.noise is not None:
        return max(1, len(run.noise[0]) // steps)
    model = _settled_model(_shrunk(run, size=6, paths=32), min(steps, 512))
    if not math.isfinite(model.first_order):
        return power_of_two_above(steps / 8)
    # Errors at rounding level say nothing, and must not ask for endless sub-steps.
    balance = (model.half_order / (model.first_order + 1e-14)) ** 2 * steps / model.steps
    return power_of_two_above(min(_AREA_MARGIN * balance, 64 * steps))


def meet_tolerance(run: Run, tol: float, wish: int | str) -> tuple[Run, float]:
    """The cheapest grid whose mean error at t_end is below `tol`, and the expected error."""
    if run.noise is not None:
        raise FreeSDEError("tol chooses its own grid, so it cannot use given noise. Pass steps.")
    size = min(run.size, 32)
    small = _shrunk(run, size, paths=min(256, max(8, 6400 // size**2)))
    model = _settled_model(small, _MOST_STEPS)
    if not math.isfinite(model.first_order):
        raise FreeSDEError(
            f"Many paths of the pilot blow up before t = {run.grid.t_end:g}, even with "
            f"{model.steps} steps, so no error can be estimated. Lower t_end, or pass steps. "
            "For a stiff drift, pass implicit=1."
        )
    chosen = _cheapest(run, model, _TARGET * tol, wish)
    # Fewer steps than the pilot's may be unstable, so try them out.
    steps = chosen.grid.steps
    while steps < model.steps:
        coarse = _measure(small, steps)
        if coarse.error(steps, chosen.grid.substeps) <= 1.2 * _TARGET * tol:
            model = coarse
        else:
            steps = min(model.steps, math.ceil(1.5 * steps))
    chosen = with_steps(run, steps, chosen.grid.substeps)
    seconds = min(estimated_seconds(chosen, backend) for backend in ("numpy", "numba")) / cores()
    if seconds > _LONGEST_SECONDS:
        raise LimitError(
            f"tol={tol:g} needs about {steps:.3g} steps of {chosen.grid.substeps:.3g} sub-steps, "
            f"which would take about {seconds / 86400:.2g} days. Raise tol or lower paths; or "
            "pass steps and substeps to run it anyway."
        )
    return chosen, model.error(steps, chosen.grid.substeps)


def _cheapest(run: Run, model: ErrorModel, target: float, wish: int | str) -> Run:
    free = wish == "auto" and run.compiled.method.needs_levy_area
    candidates = []
    for choice in [2**k for k in range(41)] if free else [wish]:

        def suffices(steps: int, choice: int | str = choice) -> bool:
            return model.error(steps, choose_substeps(run, steps, choice)) <= target

        steps = 1 + bisect.bisect_left(range(1, 2**62), True, key=suffices)
        candidates.append(with_steps(run, steps, choose_substeps(run, steps, choice)))
    # Counted for many paths on the compiled back end, so that neither changes the choice.
    return min(candidates, key=lambda c: estimated_seconds(replace(c, paths=10**6), "numba"))


def _settled_model(run: Run, most_steps: int) -> ErrorModel:
    """Refine the pilot until its errors are small enough to follow their powers of h."""
    model = _measure(run, _FIRST_STEPS)
    while not model.reliable and model.steps < most_steps:
        model = _measure(run, _REFINEMENT * model.steps)
    return model


def _measure(run: Run, steps: int) -> ErrorModel:
    def solved(method: str, steps: int, substeps: int) -> np.ndarray:
        trial = with_steps(replace(run, method=method), steps, substeps)
        return run_block(trial, range(run.paths)).saved[-1]

    # These two share their sub-increments, so the area's error drops out of their difference.
    method = run.method if run.compiled.method.order == 1 else run.equation.method.name
    fine = solved(method, _REFINEMENT * steps, _FINE_SUBSTEPS)
    coarse = solved(method, steps, _REFINEMENT * _FINE_SUBSTEPS)
    same = run.compiled.method.order == 1 and not run.compiled.method.needs_levy_area
    plain = coarse if same else solved(run.method, steps, 1)
    good = np.isfinite(fine + coarse + plain).all(axis=(-2, -1))
    if good.mean() < 0.9:
        return ErrorModel(steps, math.inf, math.inf, reliable=False)

    def mean_norm(matrices: np.ndarray) -> float:
        return float(np.abs(np.linalg.eigvalsh(matrices[good])).max(axis=-1).mean())

    first_order = mean_norm(coarse - fine) / _SEEN_SHARE
    reliable = bool(good.all()) and first_order <= 0.05 * mean_norm(fine)
    return ErrorModel(steps, first_order, mean_norm(plain - coarse) * 1.03, reliable)


def _shrunk(run: Run, size: int, paths: int) -> Run:
    """The run on small matrices that keep the spectra of the large ones, and how they commute."""
    size = min(size, run.size)
    x0 = run.x0[0] if run.x0.ndim == 3 else run.x0
    constants = run.constants
    if size < run.size:
        picks = np.linspace(0, run.size - 1, size).round().astype(int)
        values, basis = _eigh(x0, run.size, vectors=bool(constants))
        x0, constants = values[picks], {}
        for name, array in run.constants.items():
            kept = basis[:, picks]
            corner = kept.conj().T @ inputs.as_matrix(array, run.size) @ kept
            vectors = np.linalg.eigh(corner)[1]
            spectrum = _eigh(array, run.size, vectors=False)[0][picks]
            constants[name] = vectors * spectrum @ vectors.conj().T
    t_end = run.grid.t_end
    return Run(
        *(run.equation, run.method, run.implicit, run.scalars, constants, x0, size, paths),
        *(run.beta, _SEED, None, Grid.of(t_end, 1, 1), (t_end,)),
    )


def _eigh(array: np.ndarray, size: int, vectors: bool) -> tuple[np.ndarray, np.ndarray]:
    if vectors:
        return np.linalg.eigh(inputs.as_matrix(array, size))
    values = np.linalg.eigvalsh(array) if array.ndim == 2 else np.sort(np.broadcast_to(array, size))
    return values, np.empty((0, 0))
