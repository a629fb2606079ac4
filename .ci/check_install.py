"""Run the main job with an installed freesde: ``python check_install.py bare|extras``."""

import runpy
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np

import freesde as fs

has_extras = sys.argv[1] == "extras"
assert Path(fs.__file__).is_relative_to(sys.prefix), "this is the checkout, not an install"
assert files("freesde").joinpath("py.typed").is_file()

equation = fs.FreeSDE.parse("dX = X dW X")
module = runpy.run_path(str(fs.generate(equation).write("explosive_solver.py")))
assert np.isfinite(module["integrate"](np.eye(10), 0.1, 16, seed=0)).all()

arguments = {"x0": 1.0, "t_end": 0.2, "size": 50, "steps": 32, "paths": 16, "seed": 0}
solution = fs.solve(equation, **arguments)
assert abs(solution.moment(2)[0] - 1 / (1 - 0.2)) < 0.05

command = [Path(sys.executable).with_name("freesde"), "explain", "dX = X dW X"]
assert "affine" in subprocess.run(command, check=True, capture_output=True, text=True).stdout

optional = {
    "plot": solution.plot,
    "fast": lambda: fs.solve(equation, **arguments | {"size": 5}, backend="numba"),
    "xarray": solution.to_xarray,
}
for name, feature in optional.items():
    try:
        feature()
    except fs.MissingExtraError as error:
        assert not has_extras and "pip install" in str(error), error
    else:
        assert has_extras, f"{name} is installed, so this is no bare install"
print(f"freesde {fs.__version__} works {'with' if has_extras else 'without'} its extras.")
