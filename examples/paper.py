"""Reproduce section 8 of Georg Schlüchtermann and Michael Wibmer, "On Milstein-Type Methods for
Free Stochastic Differential Equations", with its sizes, times and steps.

The order-1 methods are the corrected ones: see docs/differences.md.
"""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import freesde as fs
from freesde import models

# The numbers of paths: ours, and the paper's.
PATHS = {
    "explosive": (1024, 2_570_000),
    "geometric_1": (500, 500),
    "geometric_2": (128, 2000),
    "cir": (2000, 2000),
}
PAPER_ORDERS = {
    "explosive": {"euler": 0.49, "affine": 0.94},
    "geometric_1": {"euler": 0.55, "matrix": 0.99},
    "geometric_2": {"euler": 0.501, "fsm": 0.961},
    "cir": {"euler": 0.523, "fsm": 0.999},
}
# For the steps 2^R / 1000 with R = 1, 2, 3.
PAPER_ERRORS = {
    "geometric_2": {
        "euler": [3.093e-2, 4.376e-2, 6.189e-2],
        "fsm": [8.720e-3, 1.688e-2, 3.551e-2],
    },
    "cir": {"euler": [2.136e-4, 3.069e-4, 4.298e-4], "fsm": [3.245e-5, 6.486e-5, 1.290e-4]},
}
TABLE = {"t_end": 0.2, "steps": [100, 50, 25], "reference": "neighbour", "norm": 1}
SETTINGS = {
    "explosive": {"size": 10, "t_end": 0.1, "steps": [32, 16, 8], "reference": 2**13},
    # The paper's steps 2^-10, 2^-9, 2^-8 and 2^-12 do not divide 0.1. These are within 2%.
    "geometric_1": {"size": 5, "t_end": 0.1, "steps": [104, 52, 26], "reference": 416},
    "geometric_2": {"size": 10, "substeps": "paper", **TABLE},
    "cir": {"size": 2, **TABLE},
}


def run_study(name: str, paths: int, **changes: object) -> fs.Convergence:
    model = models.get(name)
    settings = {"params": model.params, **SETTINGS[name], **changes}
    with warnings.catch_warnings():
        # The study's table shows them.
        warnings.simplefilter("ignore", fs.FreeSDEWarning)
        return fs.convergence(model.equation, model.x0, paths=paths, seed=0, **settings)


def report(name: str, study: fs.Convergence) -> None:
    print(f"\n{study}\n")
    for method, errors in study.errors.items():
        print(f"{method} in the paper: order {PAPER_ORDERS[name][method]}")
        if name in PAPER_ERRORS:
            for ours, theirs in zip(errors, PAPER_ERRORS[name][method], strict=True):
                print(f"  error {theirs:.3e}; ours is {ours / theirs:.2f} times that")


def draw_study(name: str, study: fs.Convergence, ax: plt.Axes) -> None:
    study.plot(ax=ax)
    for index, (method, errors) in enumerate(PAPER_ERRORS.get(name, {}).items()):
        ax.plot(study.dt, errors, "x", color=f"C{index}", ms=8, label=f"{method} in the paper")
    ax.set_title(f"{name}: N = {study.size}, {study.paths:,} paths")
    ax.legend(fontsize="x-small", loc="lower right")


def draw_histograms(file: Path) -> None:
    model, times = models.explosive, [0.1, 0.5]
    solution = fs.solve(model.equation, model.x0, 0.5, size=500, steps=250, save_at=times, seed=0)
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    print()
    for t, ax, bins, right in zip(times, axes, (20, 80), (2.5, 6), strict=True):
        solution.plot(t, density=model.density(t), bins=bins, ax=ax)
        ax.set_xlim(0, right)
        distance = solution.distance(time=t)
        print(f"explosive, N = 500, t = {t}: Wasserstein-1 distance to the law {distance:.2g}")
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="use the paper's numbers of paths")
    parser.add_argument("--output", type=Path, default=Path("output"), help="the plots' folder")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    started = time.perf_counter()

    figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
    paths = {name: counts[options.full] for name, counts in PATHS.items()}
    for name, ax in zip(PATHS, axes.flat, strict=True):
        study = run_study(name, paths[name])
        report(name, study)
        draw_study(name, study, ax)
    figure.savefig(options.output / "paper_orders.png", dpi=100)
    draw_histograms(options.output / "paper_histograms.png")

    print("\nGeometric I again, against a finer reference than the paper's:")
    report("geometric_1", run_study("geometric_1", paths["geometric_1"], reference="fine"))
    print("\nGeometric II again, with theta = 0, which fits the paper's Euler column:")
    euler = run_study("geometric_2", 2000, params={"theta": 0}, methods=["euler"], substeps=1)
    report("geometric_2", euler)
    seconds = f"{time.perf_counter() - started:.0f} s ({time.process_time():.0f} s of CPU time)"
    print(f"\nSaved paper_orders.png and paper_histograms.png in {options.output}, in {seconds}.")


if __name__ == "__main__":
    main()
