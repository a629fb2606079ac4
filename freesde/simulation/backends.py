"""Choose a back end, from a rough model of what each costs."""

from freesde.simulation.numpy_stepper import NumpyStepper
from freesde.simulation.run import Run
from freesde.simulation.stepper import Stepper, StopFlag


def make_stepper(run: Run, paths: range, stop: StopFlag) -> Stepper:
    return NumpyStepper(run, paths, stop)


def choose_backend(run: Run, wish: str) -> str:
    """``"numpy"`` or ``"numba"``, for the wish ``"auto"`` too."""
    return "numpy"


def estimated_seconds(run: Run, backend: str) -> float:
    """The time on one core, to a factor of about three."""
    grid, size = run.grid, run.size
    products = run.compiled.weight(grid.substeps) * run.beta**2
    normals = grid.cells * len(run.compiled.noises) * run.beta * size * (size + 1) / 2
    per_path = products * (1.5e-7 + 3e-9 * size**2 + 4e-11 * size**3) + normals * 1.6e-8
    overhead = 4e-5 + 1.5e-5 * grid.cells
    return grid.steps * (run.paths * per_path + overhead * (1 + run.paths * size**2 / 25_000))
