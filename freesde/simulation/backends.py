"""Choose a back end, from a rough model of what each costs."""

from functools import cache

from freesde._extras import require
from freesde.errors import MissingExtraError
from freesde.simulation import inputs
from freesde.simulation.numpy_stepper import NumpyStepper
from freesde.simulation.run import Run
from freesde.simulation.stepper import Stepper, StopFlag

# Seconds before the first step: to compile a kernel or the noise alone, and to load either.
_COMPILE, _COMPILE_NOISE, _LOAD = 6.0, 1.5, 0.6


def runs_in_lanes(run: Run) -> bool:
    """Past these sizes BLAS and LAPACK win, and the compiled back end only draws their noise."""
    program = run.compiled.program(run.grid.substeps)
    cost = program.step_cost.weight + program.substep_cost.weight
    polynomial = cost == program.step_cost.products + program.substep_cost.products
    return run.custom_step is None and run.size <= (32 if polynomial else 24)


def make_stepper(run: Run, paths: range, stop: StopFlag) -> Stepper:
    if run.backend == "numpy":
        return NumpyStepper(run, paths, stop)
    _require_numba()
    from freesde.simulation import numba_stepper

    if runs_in_lanes(run):
        return numba_stepper.NumbaStepper(run, paths, stop)
    return NumpyStepper(run, paths, stop, numba_stepper.compiled_fill())


def choose_backend(run: Run, wish: str) -> str:
    """``"numpy"`` or ``"numba"``. ``"auto"`` takes the second where it repays its start."""
    if inputs.one_of("backend", wish, ("auto", "numpy", "numba")) != "auto":
        if wish == "numba":
            _require_numba()
        return wish
    saving = estimated_seconds(run, "numpy") - estimated_seconds(run, "numba")
    if saving < _LOAD or not _has_numba():
        return "numpy"
    from freesde.codegen.lanes import cache as kernels
    from freesde.simulation.numba_stepper import NORMALS_SOURCE, kernel_of

    lanes = runs_in_lanes(run)
    if saving > (_COMPILE if lanes else _COMPILE_NOISE):
        return "numba"
    return (
        "numba" if kernels.is_ready(kernel_of(run).source if lanes else NORMALS_SOURCE) else "numpy"
    )


def estimated_seconds(run: Run, backend: str) -> float:
    """The time on one core, to a factor of about three."""
    grid, size, compiled = run.grid, run.size, run.compiled
    products = compiled.weight(grid.substeps) * run.beta**1.7
    normals = grid.cells * len(compiled.noises) * run.beta * size * (size + 1) / 2
    if backend == "numba" and runs_in_lanes(run):
        per_path = products * (1e-9 + 2.5e-10 * size**2 + 4e-11 * size**3) + normals * 2.5e-9
        # Each call of a user's function goes back into Python, for a few numbers at a time.
        per_path += len(compiled.dynamics.functions) * 3e-6 * size**2
        return grid.steps * 8 * -(-run.paths // 8) * per_path
    per_path = products * (1e-7 + 3e-9 * size**2 + 4e-11 * size**3)
    per_path += normals * (4e-9 if backend == "numba" else 1.3e-8)
    overhead = 5e-5 + 1.5e-5 * grid.cells
    return grid.steps * (run.paths * per_path + overhead * (1 + run.paths // 512))


def _require_numba() -> None:
    require("numba", "fast", "backend='numba'")


@cache
def _has_numba() -> bool:
    try:
        _require_numba()
    except MissingExtraError:
        return False
    return True
