"""Take one block of paths from the start to its last save time."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from freesde.errors import DomainError
from freesde.simulation.backends import make_stepper
from freesde.simulation.numpy_stepper import NumpyStepper
from freesde.simulation.run import Run
from freesde.simulation.stepper import Stepper, StopFlag

# Beyond this a square overflows, so nothing that follows could be trusted.
_BLOWN_UP = 1e150
_SECONDS_PER_SLICE = 0.1


@dataclass
class BlockResult:
    """`saved` has the axes (times, paths, N, N), or (times, paths, N) for eigenvalues."""

    paths: range
    saved: np.ndarray
    failed: np.ndarray
    events: dict[str, np.ndarray]


def run_block(
    run: Run,
    paths: range,
    stop: StopFlag | None = None,
    progress: Callable[[int], object] | None = None,
) -> BlockResult:
    """Compute some of a run's paths. `progress` hears of each batch of paths × steps done."""
    stop = stop or StopFlag()
    stepper, brancher = make_stepper(run, paths, stop), None
    shape = (len(run.times), len(paths), run.size)
    matrices = run.save == "matrices"
    saved = np.empty((*shape, run.size), run.dtype) if matrices else np.empty(shape)
    failed = np.zeros(len(paths), bool)
    step, stride = 0, 32 if run.size <= 32 and run.grid.cells <= 8 else 1
    for index, save_time in enumerate(run.times):
        target, cells = run.grid.locate(save_time)
        while step < target:
            started, last = time.perf_counter(), min(target, step + stride)
            stepper.advance(step, last)
            _check_domain(stepper, last * run.grid.dt)
            if progress is not None:
                progress((last - step) * len(paths))
            if last - step == stride and time.perf_counter() - started < _SECONDS_PER_SLICE / 4:
                stride *= 4
            step = last
        state = stepper.state
        if cells:
            brancher = brancher or NumpyStepper(run, paths, stop)
            state = brancher.part_of_step(state, step, cells)
            _check_domain(brancher, save_time)
        failed |= ~(np.abs(state).max(axis=(-2, -1)) < _BLOWN_UP)
        saved[index] = state if matrices else spectra(state, failed, run.spectrum_only)
        saved[index, failed] = np.nan
    return BlockResult(paths, saved, failed, stepper.events)


def spectra(states: np.ndarray, failed: np.ndarray, spectrum_only: bool = False) -> np.ndarray:
    """The ascending eigenvalues of each path's state, and NaN for those that failed."""
    if spectrum_only:
        return np.sort(states[..., 0])
    if not failed.any():
        return np.linalg.eigvalsh(states)
    values = np.full(states.shape[:-1], np.nan)
    values[~failed] = np.linalg.eigvalsh(states[~failed])
    return values


def _check_domain(stepper: Stepper, now: float) -> None:
    if stepper.run.domain != "raise":
        return
    for function, counts in stepper.events.items():
        if function != "implicit" and counts.any():
            raise DomainError(
                f"An eigenvalue of path {stepper.paths[int(counts.argmax())]} left the domain of "
                f"{function} before t = {now:g}. Take more steps, or pass domain='clip' to clip it."
            )
