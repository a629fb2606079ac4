"""`solve` and `sample_spectra`: check the arguments, choose the grid, run the blocks."""

import warnings
from collections import Counter
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from freesde.errors import BlowUpWarning, DomainWarning, FreeSDEError
from freesde.simulation import inputs, pilot
from freesde.simulation.backends import choose_backend
from freesde.simulation.blocks import run_block
from freesde.simulation.run import Run, make_run, with_steps
from freesde.simulation.scheduler import in_threads, progress_bar
from freesde.simulation.solution import Solution
from freesde.symbolic.equation import FreeSDE


def solve(
    equation: FreeSDE | str,
    x0: Any,
    t_end: float,
    *,
    size: int | None = None,
    steps: int | None = None,
    tol: float | None = None,
    paths: int | None = None,
    params: inputs.Params | None = None,
    method: str = "auto",
    substeps: int | str = "auto",
    implicit: float = 0.0,
    beta: int | None = None,
    seed: int | None = None,
    noise: Any = None,
    save_at: Any = None,
    save: str = "matrices",
    domain: str = "clip",
    backend: str = "auto",
    workers: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solve an equation on N × N matrices, from t = 0.

    Parameters
    ----------
    equation : FreeSDE or str
    x0 : scalar or array
        c for c·I, a vector of eigenvalues, a matrix, or one matrix for each path.
    t_end : float
    size : int, optional
        N, unless the shape of `x0`, of a constant or of `noise` gives it.
    steps : int, optional
        The number of equal steps. Give this or `tol`.
    tol : float, optional
        The mean operator-norm error wanted at `t_end`. A pilot run chooses the grid.
    paths : int, optional
        The default is 1, or as many as `x0` or `noise` has.
    params : dict, optional
        The parameters and constant matrices, by name or by symbol.
    method : str
        ``"auto"``, ``"euler"``, ``"affine"``, ``"matrix"``, ``"fsm"`` or ``"fsm-df"``.
    substeps : int or str
        A number; ``"auto"`` for about the fewest that keep order 1; or ``"paper"`` for at
        least ⌈1/h⌉. It is 1 wherever the method needs no Lévy area.
    implicit : float
        The θ, from 0 to 1, that replaces the drift a(X) by (1 − θ) a(X) + θ a(X').
    beta : {1, 2}, optional
        Real symmetric or complex Hermitian matrices. The default is 1 unless an input is complex.
    seed : int, optional
        It alone fixes each Brownian path, whatever the steps, paths, workers or save times.
    noise : array or dict, optional
        Your own increments, of the shape (fine_steps, paths, N, N); by name for several noises.
    save_at : sequence of float, optional
        The times to save, on the grid or off it. The default is ``[t_end]``.
    save : {"matrices", "eigenvalues"}
    domain : {"clip", "raise"}
        What to do with an eigenvalue outside a function's domain, such as a negative one in √X.
    backend : {"auto", "numpy", "numba"}
    workers : int, optional
        The number of threads. The default is one for each core.
    progress : bool, optional
        Show a bar. The default is to show one on long runs in a terminal or a notebook.

    Warns
    -----
    DomainWarning
        If eigenvalues were clipped.
    BlowUpWarning
        If paths failed.
    """
    run = make_run(
        *(equation, x0, t_end),
        size=size,
        paths=paths,
        params=params,
        method=method,
        implicit=implicit,
        beta=beta,
        seed=seed,
        noise=noise,
        save_at=save_at,
        domain=domain,
    )
    run = replace(run, save=inputs.one_of("save", save, ("matrices", "eigenvalues")))
    run, error_estimate = _on_grid(run, steps, tol, substeps)
    return _execute(run, error_estimate, backend, workers, progress)


def sample_spectra(
    equation: FreeSDE | str,
    x0: Any,
    t_end: float,
    *,
    size: int | None = None,
    steps: int | None = None,
    tol: float | None = None,
    paths: int | None = None,
    params: inputs.Params | None = None,
    method: str = "auto",
    substeps: int | str = "auto",
    implicit: float = 0.0,
    beta: int | None = None,
    seed: int | None = None,
    noise: Any = None,
    save_at: Any = None,
    save: str = "eigenvalues",
    domain: str = "clip",
    backend: str = "auto",
    workers: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """Sample the eigenvalues of a solution by the cheapest route. The arguments are `solve`'s.

    The eigenvalues have exactly the law of `solve`'s, but belong to other paths: rotating the
    noise leaves its law as it is, so each step can start from diag(λ) and needs no eigenvectors.
    That holds if every coefficient is a function of X, t and traces.
    """
    run = make_run(
        *(equation, x0, t_end),
        size=size,
        paths=paths,
        params=params,
        method=method,
        implicit=implicit,
        beta=beta,
        seed=seed,
        noise=noise,
        save_at=save_at,
        domain=domain,
    )
    if run.constants:
        raise FreeSDEError(
            f"With the constant matrices {', '.join(run.constants)} the eigenvectors matter, so "
            "sample_spectra does not apply. Use solve with save='eigenvalues'."
        )
    run = replace(run, save=inputs.one_of("save", save, ("eigenvalues",)))
    run, error_estimate = _on_grid(run, steps, tol, substeps)
    if run.method != "fsm-df":
        routes = [run, replace(run, spectrum_only=True)]
        run = min(routes, key=lambda route: route.compiled.weight(run.grid.substeps))
    return _execute(run, error_estimate, backend, workers, progress)


def _on_grid(
    run: Run, steps: int | None, tol: float | None, substeps: int | str
) -> tuple[Run, float | None]:
    if tol is not None and steps is None:
        return pilot.meet_tolerance(run, inputs.positive_number("tol", tol), substeps)
    if steps is None and run.noise is not None:
        steps = len(run.noise[0])
    if tol is not None or steps is None:
        raise FreeSDEError(
            "Pass either steps, such as steps=128, or an accuracy, such as tol=1e-3."
        )
    steps = inputs.whole_number("steps", steps)
    return with_steps(run, steps, pilot.choose_substeps(run, steps, substeps)), None


def _execute(
    run: Run, error_estimate: float | None, backend: str, workers: int | None, progress: bool | None
) -> Solution:
    run = replace(run, backend=choose_backend(run, backend))
    matrices, shape = run.save == "matrices", (len(run.times), run.paths, run.size)
    saved = np.empty((*shape, run.size), run.dtype) if matrices else np.empty(shape)
    failed, events = np.zeros(run.paths, bool), Counter[str]()
    with progress_bar(run.paths * run.grid.locate(run.times[-1])[0], progress) as advance:
        results = in_threads(
            lambda paths, stop: run_block(run, paths, stop, advance),
            run.blocks(),
            workers,
            run.size,
        )
        with closing(results):
            for block in results:
                rows = slice(block.paths.start, block.paths.stop)
                saved[:, rows], failed[rows] = block.saved, block.failed
                events.update({name: int(counts.sum()) for name, counts in block.events.items()})
    unsolved, clipped = events.pop("implicit", 0), +events
    _warn(run, clipped, int(failed.sum()), unsolved)
    return Solution(
        equation=run.equation,
        x0=run.x0,
        t_end=run.grid.t_end,
        params=run.params,
        size=run.size,
        paths=run.paths,
        beta=run.beta,
        method=run.method,
        implicit=run.implicit,
        steps=run.grid.steps,
        substeps=run.grid.substeps,
        seed=run.seed,
        backend=run.backend,
        times=np.array(run.times),
        failed=failed,
        clipped=clipped.total(),
        error_estimate=error_estimate,
        _spectrum_only=run.spectrum_only,
        _states=saved if matrices else None,
        _eigenvalues=None if matrices else saved,
    )


def _warn(run: Run, clipped: Counter[str], failed: int, unsolved: int) -> None:
    if clipped:
        message = (
            f"{clipped.total():,} eigenvalues left the domain of {' and '.join(sorted(clipped))}, "
            "and were clipped for its evaluation. Take more steps, or pass domain='raise' to stop."
        )
        warnings.warn(message, DomainWarning, stacklevel=4)
    if failed:
        cause = (
            f"the implicit step did not converge for {unsolved:,}" if unsolved else "they blew up"
        )
        message = (
            f"{failed:,} of {run.paths:,} paths failed: {cause}. They are marked in .failed and "
            "hold NaN. Take more steps or lower t_end; a stiff drift needs implicit=1."
        )
        warnings.warn(message, BlowUpWarning, stacklevel=4)
