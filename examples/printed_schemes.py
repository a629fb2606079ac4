"""Run the three order-1 schemes as the paper prints them, beside the corrected ones.

The printed schemes converge, but to other processes: docs/differences.md says why. Do not use
them to solve anything. Each is written out for the paper's own example, on real matrices.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import freesde as fs
from freesde import models


def phi_times_identity(A: np.ndarray) -> np.ndarray:
    size = A.shape[-1]
    return np.trace(A, axis1=-2, axis2=-1)[..., None, None] / size * np.eye(size)


def printed_affine(X: np.ndarray, dW: np.ndarray, dt: float) -> np.ndarray:
    """For dX = X dW X."""
    W = dW.sum(axis=0)
    return X + X @ (W + W @ X @ W - phi_times_identity(X) * dt) @ X


def printed_matrix(X: np.ndarray, dW: np.ndarray, dt: float, theta: float) -> np.ndarray:
    """For dX = θ X dt + √X dW √X, in the eigenbasis of X."""
    eigenvalues, Q = np.linalg.eigh(X)
    roots, identity = np.sqrt(eigenvalues), np.eye(X.shape[-1])
    W, b, D = Q.mT @ dW.sum(axis=0) @ Q, roots[..., None] * identity, Q.mT @ X @ Q
    # The first and second divided differences of the square root.
    first = 1 / (roots[..., :, None] + roots[..., None, :])
    second = -np.einsum("pjk,pkl,pjl->pjkl", first, first, first)

    def triple_integral(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("pjkl,pjk,pkl->pjl", second, left, right)

    Y, V = W @ b @ W - phi_times_identity(b) * dt, W @ D - D @ W
    m = first * Y + triple_integral(V, b @ W) - triple_integral(W @ b, V)
    moved = X + theta * X * dt + Q @ b @ (W + m) @ b @ Q.mT
    return (moved + moved.mT) / 2


def printed_fsm(X: np.ndarray, dW: np.ndarray, dt: float, theta: float) -> np.ndarray:
    """For dX = θ X dt + X dW + dW X, where the differences of the coefficients are exact."""
    W, before = dW.sum(axis=0), dW.cumsum(axis=0) - dW
    within = dW @ X @ dW + dW @ dW @ X
    across = dW @ X @ before + dW @ before @ X
    half = X @ W + (within + across).sum(axis=0)
    return X + theta * X * dt + half + half.mT


CASES = {
    "affine": (printed_affine, models.explosive, {"size": 10, "t_end": 0.1}),
    "matrix": (printed_matrix, models.geometric_1, {"size": 5, "t_end": 0.1}),
    "fsm": (printed_fsm, models.geometric_2, {"size": 10, "t_end": 0.2}),
}


def compare(method: str, **options: object) -> fs.Convergence:
    """A study of Euler, the printed scheme and the corrected one."""
    printed, model, settings = CASES[method]
    methods = {"Euler": "euler", "printed": printed, "corrected": method}
    return fs.convergence(
        model.equation, model.x0, params=model.params, methods=methods, **settings, **options
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="the plots' folder")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    # The tables show the warnings.
    warnings.simplefilter("ignore", fs.ConvergenceWarning)
    for method in CASES:
        options = {"steps": [8, 16, 32, 64, 128, 256], "paths": 64, "seed": 0}
        study = compare(method, **options)
        itself = compare(method, reference="neighbour", check_limit=False, **options)
        print(f"{study}\nAgainst itself, printed shows the order {itself.orders['printed']:.2f}.")
        print(f"Its mean trace is off by {study.weak_errors['printed'][0, -1]:.3g}.\n")
        ax = study.plot()
        ax.set_title(f"{method}: {study.equation}")
        ax.figure.savefig(folder / f"printed_{method}.png", dpi=90)
        plt.close(ax.figure)
    print(f"Saved three plots in {folder}.")


if __name__ == "__main__":
    main()
