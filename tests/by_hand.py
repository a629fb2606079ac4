"""The equations of `cases` once more, written out in NumPy, and plain loops to solve them.

Nothing here uses the package. Each entry gives the change of X over (dt, dW, ...).
"""

import numpy as np


def apply(function, x):
    values, vectors = np.linalg.eigh(x)
    return (vectors * function(values)[..., None, :]) @ vectors.mT.conj()


def phi(x):
    return np.trace(x, axis1=-2, axis2=-1).real[..., None, None] / x.shape[-1]


def both(left, dW, right):
    """b dW c and its adjoint."""
    term = left @ dW @ right
    return term + term.mT.conj()


def around(b, dW):
    return b @ dW @ b


def changes(size, theta=None, a=None, b=None, sigma=None, A=None, B=None):
    one = np.eye(size)

    def root(x):
        return apply(np.sqrt, x)

    return {
        "explosive": lambda x, t, dt, w: x @ w @ x,
        "geometric_1": lambda x, t, dt, w: theta * x * dt + around(root(x), w),
        "geometric_2": lambda x, t, dt, w: theta * x * dt + x @ w + w @ x,
        "cir": lambda x, t, dt, w: (a * one - b * x) * dt + sigma / 2 * both(root(x), w, one),
        "additive": lambda x, t, dt, w: -(x / 2 + x @ x @ x) * dt + sigma * w,
        "shifted_affine": lambda x, t, dt, w: -x @ x * dt - b * around(a * x + one, w),
        "quadratic": lambda x, t, dt, w: around(x @ x, w) / 4,
        "inverse": lambda x, t, dt, w: np.linalg.inv(x) * dt + around(np.linalg.inv(x), w) / 2,
        "trigonometric": lambda x, t, dt, w: (
            apply(np.tanh, x) * dt + both(apply(np.sin, x), w, apply(np.cos, x))
        ),
        "exp_log": lambda x, t, dt, w: both(apply(np.exp, -x), w, apply(np.log1p, x)),
        "two_noises": lambda x, t, dt, w1, w2: (x @ w1 @ x + x @ w2 + w2 @ x) / 2,
        "rotation": lambda x, t, dt, w: 1j * (x @ w - w @ x) + x @ w @ x / 2,
        "wishart": lambda x, t, dt, w1, w2: (
            (3 * one - x) * dt + both(root(x), w1 + 1j * w2, one) / 2
        ),
        "lyapunov": lambda x, t, dt, w: -(A @ x + x @ A) * dt + B @ w @ B,
        "constant_affine": lambda x, t, dt, w: around(x + A, w) / 4,
        "constant_words": lambda x, t, dt, w: both(A @ x, w, B) / 4,
        "constant_root": lambda x, t, dt, w: both(A, w, root(x)) / 3,
        "function_of_sum": lambda x, t, dt, w: (
            around(root(A), x) * dt + both(apply(np.exp, -x - A), w, one)
        ),
        "traces": lambda x, t, dt, w: (phi(x) * one - x) * dt + phi(x @ x) * around(x, w) / 4,
        "trace_inside": lambda x, t, dt, w: (
            phi(apply(np.log, x)) * one * dt + around(root(x + phi(x @ x) * one), w) / 3
        ),
        "trace_of_words": lambda x, t, dt, w: phi(both(A, x, B)) * (w + both(A, w, x)) / 10,
        "time": lambda x, t, dt, w: (
            np.cos(5 * t) * x * dt + (1 + t) * around(apply(np.exp, -t * x), w)
        ),
        "nested": lambda x, t, dt, w: around(apply(np.sin, A + root(x)), w) / 2,
        "stratonovich_affine": lambda x, t, dt, w: x @ w @ x / 2,
        "stratonovich_root": lambda x, t, dt, w: -x * dt + around(root(x), w),
    }


def euler(change, x, t_end, noises):
    """Itô's solution. Each noise has the axes (steps, paths, N, N)."""
    dt = t_end / len(noises[0])
    for step, increments in enumerate(zip(*noises, strict=True)):
        x = x + change(x, step * dt, dt, *increments)
    return x


def heun(change, x, t_end, noises):
    """Stratonovich's solution, with no correction term."""
    dt = t_end / len(noises[0])
    for step, increments in enumerate(zip(*noises, strict=True)):
        first = change(x, step * dt, dt, *increments)
        x = x + (first + change(x + first, (step + 1) * dt, dt, *increments)) / 2
    return x
