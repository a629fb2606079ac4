"""The time to a given mean operator-norm error, beside the peers."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from problems import (
    GEOMETRIC_2,
    PROBLEMS,
    Problem,
    best_seconds,
    duration,
    mean_error,
    print_table,
    ratio,
)
from scipy.optimize import nnls

PEER_STEPS = np.array([8, 16, 32, 64, 128])
_FINE_STEPS, _PEER_PATHS = 16384, 32


@dataclass(frozen=True)
class Curve:
    """Measured errors and times per path, and the time at the problem's target."""

    name: str
    stratonovich: bool
    errors: np.ndarray
    seconds: np.ndarray
    steps_at_target: str
    seconds_at_target: float
    extrapolated: bool


def _our_error(problem: Problem, steps: int, substeps: int | str) -> tuple[float, int]:
    solve = partial(problem.solve, paths=128, backend="numba")
    coarse = solve(steps=steps, substeps=substeps)
    fine = solve(steps=16 * steps, substeps=coarse.substeps if substeps != "paper" else 256)
    return mean_error(coarse.states, fine.states), coarse.substeps


def _our_seconds(problem: Problem, steps: int, substeps: int | str) -> float:
    work = steps * (substeps if isinstance(substeps, int) else steps)
    paths = 512 * max(1, min(16, 4096 // work))
    job = partial(problem.solve, steps=steps, substeps=substeps, paths=paths, backend="numba")
    return best_seconds(job, repeats=1 if work > 20_000 else 3)[0] / paths


def _ours(problem: Problem) -> Curve:
    """On the grid that `tol` chooses, lengthened until the measured error meets the target."""
    chosen = problem.solve(tol=problem.target / 0.6)
    steps, substeps = chosen.steps, chosen.substeps
    while (error := _our_error(problem, steps, substeps)[0]) > problem.target:
        steps = math.ceil(1.05 * steps)
    grids = [(max(1, steps // k), max(1, substeps // k)) for k in (16, 4)]
    errors = [_our_error(problem, *grid)[0] for grid in grids] + [error]
    seconds = [_our_seconds(problem, *grid) for grid in [*grids, (steps, substeps)]]
    grid = f"{steps:,}" + f" × {substeps}" * (substeps > 1)
    return Curve("freesde", False, np.array(errors), np.array(seconds), grid, seconds[-1], False)


def _steps_for(errors: np.ndarray, target: float) -> int:
    """Fit error² = p/L² + q/L, and solve it for the number of steps L."""
    terms = np.stack([PEER_STEPS**-2.0, 1 / PEER_STEPS], axis=1) / errors[:, None] ** 2
    p, q = nnls(terms, np.ones(len(errors)))[0]
    return math.ceil((q + math.sqrt(q * q + 4 * p * target**2)) / (2 * target**2))


def _peer_curves(problem: Problem) -> list[Curve]:
    from peers import PEERS, packing

    sources, scales = packing(problem.size)
    shape = (_FINE_STEPS, _PEER_PATHS, sources.max() + 1)
    fine = np.random.default_rng(1).normal(0, math.sqrt(problem.t_end / _FINE_STEPS), shape)
    reference = problem.solve(steps=_FINE_STEPS, noise=fine[..., sources] * scales).states[0]
    curves = []
    for peer in PEERS:
        solutions = [peer.solve(problem, int(steps), fine) for steps in PEER_STEPS]
        errors = np.array([mean_error(states, reference[: len(states)]) for states in solutions])
        job, path_steps = peer.timed(problem)
        per_step = best_seconds(job, repeats=3)[0] / path_steps
        steps = _steps_for(errors, problem.target)
        at_target = (f"{steps:,}", per_step * steps, bool(steps > PEER_STEPS[-1]))
        curves.append(
            Curve(peer.name, peer.stratonovich, errors, per_step * PEER_STEPS, *at_target)
        )
    return curves


def against_peers(folder: Path) -> None:
    results = {problem.name: [_ours(problem), *_peer_curves(problem)] for problem in PROBLEMS}
    rows = []
    for curves in zip(*results.values(), strict=True):
        cells = [
            f"{duration(c.seconds_at_target)}{'†' * c.extrapolated} ({c.steps_at_target})"
            for c in curves
        ]
        rows.append([curves[0].name, *cells])
    for label, any_form in (("Itô form", False), ("best case", True)):
        gains = [
            min(c.seconds_at_target for c in peers if any_form or not c.stratonovich)
            / ours.seconds_at_target
            for ours, *peers in results.values()
        ]
        rows.append([f"gain over the peers' {label}", *(f"**{ratio(gain)}**" for gain in gains)])
    header = ["", *(f"{problem.name}, {problem.target:g}" for problem in PROBLEMS)]
    print_table("Time per path to a mean error (steps in brackets; † extrapolated)", header, rows)
    _plot(results, folder / "work-precision.png")


def _plot(results: dict[str, list[Curve]], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for ax, problem in zip(axes.flat, PROBLEMS, strict=True):
        for curve in results[problem.name]:
            style: dict[str, Any] = (
                {"color": "black", "linewidth": 2.2} if curve.name == "freesde" else {}
            )
            (line,) = ax.loglog(curve.seconds, curve.errors, "o-", ms=3, label=curve.name, **style)
            if curve.extrapolated:
                ends = (
                    [curve.seconds[-1], curve.seconds_at_target],
                    [curve.errors[-1], problem.target],
                )
                ax.loglog(*ends, ":", color=line.get_color())
        ax.axhline(problem.target, color="grey", linewidth=0.6)
        ax.set(title=f"{problem.name}, N = {problem.size}", xlabel="seconds per path")
        ax.set_ylabel("mean operator-norm error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=110)


def sub_steps() -> None:
    """The paper's number of sub-steps against "auto", with more steps until the errors match."""
    steps = 128
    wanted, paper = _our_error(GEOMETRIC_2, steps, "paper")
    rows = [("paper", steps, paper, wanted, _our_seconds(GEOMETRIC_2, steps, paper))]
    while (measured := _our_error(GEOMETRIC_2, steps, "auto"))[0] > wanted:
        steps += 8
    rows.append(("auto", steps, measured[1], measured[0], _our_seconds(GEOMETRIC_2, steps, "auto")))
    table = [
        [
            f'`"{name}"`',
            steps,
            f"{count:,}",
            f"{error:.4f}",
            duration(seconds),
            ratio(rows[0][-1] / seconds),
        ]
        for name, steps, count, error, seconds in rows
    ]
    header = ["substeps", "steps", "sub-steps", "mean error", "time per path", "gain"]
    print_table("Sub-steps, geometric II", header, table)
