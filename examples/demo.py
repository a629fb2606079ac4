"""The main job on dX = X dW X: explain it, write its solver, solve it, and check the result.

The solver and the picture go to output/.
"""

import time
from pathlib import Path

import freesde as fs
from freesde import X, dW

SIZE, T_END, STEPS, PATHS = 500, 0.5, 256, 2

output = Path("output")
output.mkdir(exist_ok=True)

equation = fs.FreeSDE(X, X * dW * X)
print(equation.explain(), end="\n\n")
print("Wrote the solver to", fs.generate(equation).write(output / "explosive_solver.py"))

started = time.perf_counter()
solution = fs.solve(equation, x0=1.0, t_end=T_END, size=SIZE, steps=STEPS, paths=PATHS, seed=0)
seconds = time.perf_counter() - started
print(f"Solved {PATHS} paths of {STEPS} steps at N = {SIZE} in {seconds:.1f} s")

axes = solution.plot(density=fs.models.explosive.density(T_END))
axes.figure.savefig(output / "explosive_spectrum.png", dpi=150)
print("Saved the histogram over the exact density to", output / "explosive_spectrum.png")
print(f"Wasserstein-1 distance between the two: {solution.distance(fs.models.explosive):.4f}")
