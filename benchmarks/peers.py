"""The paper's equations in Diffrax, torchsde and sdeint, each written for speed.

All three draw only the independent entries of the noise. `solve` follows given increments, to
measure the error; `timed` returns a job with the library's own noise, to measure the time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import sdeint
import torch
import torchsde
from problems import Problem

jax.config.update("jax_enable_x64", True)


def packing(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The noise matrix is entries[sources] * scales, for standard Brownian entries."""
    rows, columns = np.triu_indices(size)
    sources = np.zeros((size, size), int)
    sources[rows, columns] = sources[columns, rows] = np.arange(len(rows))
    return sources, np.sqrt((1 + np.eye(size)) / size)


def _coarse(fine: np.ndarray, steps: int) -> np.ndarray:
    return fine.reshape(steps, -1, *fine.shape[1:]).sum(axis=1)


@dataclass(frozen=True)
class Peer:
    name: str
    stratonovich: bool


class _MatrixTerm(diffrax.AbstractTerm):
    """Drift and diffusion in one term, so that they share their eigendecomposition."""

    change: Callable[..., Any]
    path: Any

    def contr(self, t0: Any, t1: Any, **options: Any) -> Any:
        return t1 - t0, self.path.evaluate(t0, t1)

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return y

    def prod(self, vf: Any, control: Any) -> Any:
        return self.change(vf, *control)

    def is_vf_expensive(self, t0: Any, t1: Any, y: Any, args: Any) -> bool:
        return True


class Diffrax(Peer):
    def _solver(self, problem: Problem, steps: int, path: Callable[[Any], Any]) -> Any:
        sources, scales = packing(problem.size)

        def change(X: Any, dt: Any, entries: Any) -> Any:
            return problem.increment(jnp, X, entries[sources] * scales, dt, self.stratonovich)

        def one_path(source: Any) -> Any:
            return diffrax.diffeqsolve(
                _MatrixTerm(change, path(source)),
                diffrax.Heun() if self.stratonovich else diffrax.Euler(),
                *(0.0, problem.t_end, problem.t_end / steps, jnp.eye(problem.size)),
                adjoint=diffrax.ForwardMode(),
                max_steps=steps + 1,
                throw=False,
            ).ys[0]

        return jax.jit(jax.vmap(one_path))

    def solve(self, problem: Problem, steps: int, fine: np.ndarray) -> np.ndarray:
        walk = np.cumsum(np.insert(_coarse(fine, steps), 0, 0, axis=0), axis=0).swapaxes(0, 1)
        path = partial(diffrax.LinearInterpolation, jnp.linspace(0, problem.t_end, steps + 1))
        return np.asarray(self._solver(problem, steps, path)(walk))

    def timed(self, problem: Problem) -> tuple[Callable[[], object], int]:
        shape = (problem.size * (problem.size + 1) // 2,)
        solver = self._solver(problem, 64, partial(diffrax.UnsafeBrownianPath, shape))
        keys = jax.random.split(jax.random.key(0), 2048)
        return lambda: solver(keys).block_until_ready(), 64 * 2048


class _TorchSDE(torch.nn.Module):
    noise_type = "general"

    def __init__(self, problem: Problem, steps: int, stratonovich: bool) -> None:
        super().__init__()
        self.sde_type = "stratonovich" if stratonovich else "ito"
        self._problem, self._dt = problem, problem.t_end / steps
        self._sources, self._scales = map(torch.as_tensor, packing(problem.size))

    def f_and_g_prod(self, t: Any, y: Any, v: Any) -> tuple[Any, Any]:
        """The drift rides along with g_prod, so that the two share their work."""
        X, dW = y.unflatten(1, self._scales.shape), v[:, self._sources] * self._scales
        change = self._problem.increment(torch, X, dW, self._dt, self.sde_type != "ito")
        return y.new_zeros(()).expand_as(y), change.flatten(1)


class _TorchNoise(torchsde.BaseBrownian):
    """Plain increments, which cost far less than a BrownianInterval."""

    dtype, device, levy_area_approximation = torch.float64, torch.device("cpu"), "none"

    def __init__(self, shape: tuple[int, ...], draw: Callable[[float, float], Any]) -> None:
        self._shape, self._draw = shape, draw

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def __call__(self, ta: Any, tb: Any = None, **options: Any) -> Any:
        return self._draw(float(ta), float(tb))

    def __repr__(self) -> str:
        return "noise"


class Torchsde(Peer):
    def _run(self, problem: Problem, steps: int, noise: _TorchNoise) -> np.ndarray:
        size, paths = problem.size, noise.shape[0]
        start = torch.eye(size, dtype=torch.float64).flatten().repeat(paths, 1)
        # Time counts steps, so that rounding cannot add a last tiny one.
        times = torch.tensor([0, steps], dtype=torch.float64)
        sde = _TorchSDE(problem, steps, self.stratonovich)
        with torch.inference_mode():
            method = "heun" if self.stratonovich else "euler"
            states = torchsde.sdeint(sde, start, times, bm=noise, method=method, dt=1.0)
        return states[-1].reshape(paths, size, size).numpy()

    def solve(self, problem: Problem, steps: int, fine: np.ndarray) -> np.ndarray:
        entries = torch.as_tensor(_coarse(fine, steps))
        return self._run(problem, steps, _TorchNoise(fine.shape[1:], lambda a, b: entries[int(a)]))

    def timed(self, problem: Problem) -> tuple[Callable[[], object], int]:
        shape, spread = (2048, problem.size * (problem.size + 1) // 2), (problem.t_end / 64) ** 0.5
        noise = _TorchNoise(shape, lambda a, b: torch.randn(shape, dtype=torch.float64) * spread)
        return partial(self._run, problem, 64, noise), 64 * 2048


class Sdeint(Peer):
    def _run(self, problem: Problem, steps: int, **noise: np.ndarray) -> np.ndarray:
        sources, scales = packing(problem.size)
        upper = np.triu_indices(problem.size)

        def field(dW: np.ndarray, dt: float, y: np.ndarray, t: float) -> np.ndarray:
            return problem.increment(np, y[sources], dW, dt, False)[upper]

        # A list of columns, which its documentation names as the faster form.
        columns = [partial(field, (sources == k) * scales, 0.0) for k in range(len(upper[0]))]
        times = np.linspace(0, problem.t_end, steps + 1)
        start = np.eye(problem.size)[upper]
        return sdeint.itoSRI2(partial(field, 0 * scales, 1.0), columns, start, times, **noise)[-1][
            sources
        ]

    def solve(self, problem: Problem, steps: int, fine: np.ndarray) -> np.ndarray:
        """With the iterated integrals of the fine path, which are better than its own."""
        states = []
        for path in fine.swapaxes(0, 1)[:8]:
            pieces = path.reshape(steps, -1, path.shape[-1])
            iterated = (pieces.cumsum(axis=1) - pieces / 2).mT @ pieces
            iterated -= problem.t_end / steps / 2 * np.eye(path.shape[-1])
            states.append(self._run(problem, steps, dW=pieces.sum(axis=1), I=iterated))
        return np.array(states)

    def timed(self, problem: Problem) -> tuple[Callable[[], object], int]:
        """It runs one path on one core, so it is credited with a second path on the other."""
        return partial(self._run, problem, 64), 2 * 64


PEERS = (
    Diffrax("Diffrax Euler", False),
    Torchsde("torchsde Euler", False),
    Sdeint("sdeint itoSRI2", False),
    Diffrax("Diffrax Heun", True),
    Torchsde("torchsde Heun", True),
)
