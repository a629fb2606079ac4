"""Equations that several tests share, with values for their parameters."""

import numpy as np
from plain import random_matrix

PAPER = {
    "explosive": "dX = X dW X",
    "geometric_1": "dX = theta X dt + sqrt(X) dW sqrt(X)",
    "geometric_2": "dX = theta X dt + X dW + dW X",
    "cir": "dX = (a - b X) dt + sigma/2 sqrt(X) dW + dW sigma/2 sqrt(X)",
}
BEYOND = {
    "additive": "dX = -(X/2 + X^3) dt + sigma dW",
    "shifted_affine": "dX = -X^2 dt - b (a X + 1) dW (a X + 1)",
    "quadratic": "dX = X^2 dW X^2 / 4",
    "inverse": "dX = X^-1 dt + X^-1 dW X^-1 / 2",
    "trigonometric": "dX = tanh(X) dt + sin(X) dW cos(X) + cos(X) dW sin(X)",
    "exp_log": "dX = exp(-X) dW log(1 + X) + log(1 + X) dW exp(-X)",
    "powers": "dX = (X^sigma dW atan(X) + atan(X) dW X^sigma + |X|^(3/2) dW |X|^(3/2)) / 3",
    "two_noises": "dX = (X dW1 X + X dW2 + dW2 X) / 2",
    "rotation": "dX = I (X dW - dW X) + X dW X / 2",
    "wishart": "dX = (3 - X) dt + (√X dW1 + dW1 √X)/2 + i (√X dW2 - dW2 √X)/2",
    "lyapunov": "dX = -(A X + X A) dt + B dW B",
    "constant_affine": "dX = (X + A) dW (X + A) / 4",
    "constant_words": "dX = (A X dW B + B dW X A) / 4",
    "constant_root": "dX = (A dW sqrt(X) + sqrt(X) dW A) / 3",
    "function_of_sum": "dX = sqrt(A) X sqrt(A) dt + exp(-X - A) dW + dW exp(-X - A)",
    "traces": "dX = (phi(X) - X) dt + phi(X^2) X dW X / 4",
    "trace_inside": "dX = phi(log(X)) dt + sqrt(X + phi(X^2)) dW sqrt(X + phi(X^2)) / 3",
    "trace_of_words": "dX = phi(A X B + B X A) (dW + A dW X + X dW A) / 10",
    "time": "dX = cos(5 t) X dt + (1 + t) exp(-t X) dW exp(-t X)",
    "stratonovich_affine": "dX = X ∘ dW X / 2",
    "stratonovich_root": "dX = -X dt + √X ∘ dW √X",
    "nested": "dX = sin(A + √X) dW sin(A + √X) / 2",
}
ALL = PAPER | BEYOND


def positive_matrix(rng, size, beta):
    """A matrix with eigenvalues between about 0.5 and 2."""
    return 1.2 * np.eye(size) + 0.25 * random_matrix(rng, size, beta == 1)


def params_for(equation, size, beta):
    rng = np.random.default_rng(5)
    scalars = {"theta": 1.5, "a": 0.7, "b": 0.4, "sigma": 0.6}
    return {
        symbol.name: scalars[symbol.name]
        if symbol.is_commutative
        else positive_matrix(rng, size, beta)
        for symbol in equation.parameters
    }


def betas(text):
    return (2,) if " I " in text or " i " in text else (1, 2)


def increments(rng, shape, size, dt, beta):
    """Brownian increments, drawn without the package."""
    g = rng.standard_normal((*shape, size, size))
    if beta == 2:
        g = g + 1j * rng.standard_normal((*shape, size, size))
    return (g + g.conj().swapaxes(-1, -2)) * np.sqrt(dt / (2 * beta * size))


def mean_distance(first, second):
    return np.linalg.norm(first - second, ord=2, axis=(-2, -1)).mean()
