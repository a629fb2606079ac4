"""Draw each model's simulated spectrum under its law, and the evolution of two densities.

python examples/gallery.py --output docs/images
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import freesde as fs
from freesde import models


def draw_model(model: models.Model, folder: Path, size: int = 100, paths: int = 24) -> float:
    """Save the picture of one model, and return its distance from the law."""
    request = (model.equation, model.x0, model.t_end)
    law = fs.spectral_law(*request, params=model.params)
    # A histogram needs no sub-steps: they improve the paths, not their law.
    solution = fs.sample_spectra(
        *request, params=model.params, size=size, paths=paths, steps=100, substeps=1, seed=0
    )
    figure, ax = plt.subplots(figsize=(5.5, 2.9), layout="constrained")
    # Bins that reach just past the support, so that a rare outlier does not set the scale.
    low, high = law.support()
    solution.plot(law=law, bins=low + (high - low) * np.arange(-2, 43) / 40, ax=ax)
    figure.savefig(folder / f"gallery_{model.name}.png", dpi=100)
    plt.close(figure)
    return solution.distance(law)


def draw_evolution(folder: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    fs.spectral_law("dX = dW", [-1, 1], [0.1, 0.5, 1, 2]).plot(ax=left)
    left.set_title("dX = dW from atoms at ±1")
    model = models.double_well
    fs.spectral_law(model.equation, 0, np.linspace(0, 4, 101), params=model.params).plot(ax=right)
    right.set_title("a double well, from 0")
    figure.savefig(folder / "law_evolution.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output"), help="the pictures' folder")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    for model in map(models.get, models.names()):
        distance = draw_model(model, folder)
        print(f"{model.name:20} {model.equation.method.name:8} distance {distance:.4f}")
    draw_evolution(folder)


if __name__ == "__main__":
    main()
