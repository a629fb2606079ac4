"""Each method has the order that it claims, and converges to the right process."""

from functools import cache

import by_hand
import numpy as np
import pytest
import sympy as sp
from cases import ALL, betas, increments, mean_distance, params_for, positive_matrix
from scipy.special import expit

import freesde as fs
from freesde import X, dt, dW

SIZE, T_END = 3, 0.01
STEPS = (8, 16, 32, 64)


def softplus(x):
    return np.logaddexp(0, x)


def own_equation(derivative):
    f = fs.ScalarFunction(softplus, derivative)
    return fs.FreeSDE(X, -f(X) * dt + f(X) * dW * f(X))


EQUATIONS = ALL | {"own": own_equation(expit), "own_without_derivative": own_equation(None)}


@cache
def problem(name, beta):
    equation = EQUATIONS[name]
    equation = fs.FreeSDE.parse(equation) if isinstance(equation, str) else equation
    return {
        "equation": equation,
        "x0": 0.7 * positive_matrix(np.random.default_rng(2), SIZE, beta),
        "t_end": T_END,
        "params": params_for(equation, SIZE, beta),
        "beta": beta,
        "backend": "numpy",
    }


def seeded(name, beta, **options):
    return fs.solve(**problem(name, beta), paths=96, seed=7, **options).states[-1]


@cache
def reference(name, beta):
    return seeded(name, beta, steps=512, substeps=8)


def fitted_order(name, beta, substeps=lambda steps: steps // 8, **options):
    runs = [seeded(name, beta, steps=n, substeps=substeps(n), **options) for n in STEPS]
    errors = [mean_distance(run, reference(name, beta)) for run in runs]
    return -np.polyfit(np.log(STEPS), np.log(errors), 1)[0]


METHODS = [
    ("euler", "explosive", 0.5),
    ("euler", "additive", 1),
    ("affine", "explosive", 1),
    ("affine", "shifted_affine", 1),
    ("matrix", "geometric_1", 1),
    ("matrix", "quadratic", 1),
    ("fsm", "geometric_2", 1),
    ("fsm", "cir", 1),
    ("fsm", "trigonometric", 1),
    ("fsm-df", "geometric_2", 1),
    ("fsm-df", "quadratic", 1),
]


@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize(("method", "name", "order"), METHODS)
def test_each_method_has_its_order(method, name, order, beta):
    assert fs.generate(ALL[name], method).method.order == order
    assert fitted_order(name, beta, method=method) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("name", "beta"),
    [
        ("two_noises", 1),
        ("rotation", 2),
        ("constant_root", 1),
        ("function_of_sum", 1),
        ("traces", 2),
        ("time", 1),
        ("stratonovich_affine", 1),
        ("own_without_derivative", 1),
    ],
)
def test_wider_equations_keep_order_one(name, beta):
    assert fitted_order(name, beta) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("theta", [0.5, 1])
@pytest.mark.parametrize("name", ["shifted_affine", "geometric_1", "cir"])
def test_implicit_steps_keep_order_one(name, theta):
    assert fitted_order(name, 1, implicit=theta) == pytest.approx(1, abs=0.1)


def test_the_order_drops_without_the_levy_area():
    assert fitted_order("trigonometric", 1, lambda steps: 1) == pytest.approx(0.5, abs=0.1)


@cache
def solved_by_hand(name, beta):
    """The noise, a fine solution, and that solution's own error.

    At order ½ as at order 1, a run is as far from the limit as from one of half its steps.
    """
    setup, rng, fine = problem(name, beta), np.random.default_rng(3), 1024
    noise = {
        symbol.name: increments(rng, (fine, 12), SIZE, T_END / fine, beta)
        for symbol in setup["equation"].noises
    }
    if name.startswith("own"):

        def change(x, t, step, w):
            f = by_hand.apply(softplus, x)
            return -f * step + f @ w @ f
    else:
        change = by_hand.changes(SIZE, **setup["params"])[name]
    loop = by_hand.heun if name.startswith("stratonovich") else by_hand.euler
    result = loop(change, setup["x0"], T_END, list(noise.values()))
    halved = loop(change, setup["x0"], T_END, [w[::2] + w[1::2] for w in noise.values()])
    return noise, result, mean_distance(result, halved)


def check_limit(name, beta, **options):
    noise, expected, own_error = solved_by_hand(name, beta)
    # Where the loop by hand has order 1 itself, ours needs as many steps to be as close.
    steps = 1024 if name in ("additive", "lyapunov", "stratonovich_affine") else 256
    steps = 1024 if options.get("method") == "euler" else steps
    solution = fs.solve(**problem(name, beta), steps=steps, noise=noise, **options)
    assert mean_distance(solution.states[-1], expected) < 1.5 * own_error
    assert own_error < 0.01 * mean_distance(expected, problem(name, beta)["x0"])


@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize(("method", "name"), [case[:2] for case in METHODS])
def test_each_method_has_the_limit_of_a_plain_loop(method, name, beta):
    check_limit(name, beta, method=method)


@pytest.mark.parametrize(
    "name", [n for n in EQUATIONS if n not in {case[1] for case in METHODS} | {"powers"}]
)
def test_wider_equations_have_the_limit_of_a_plain_loop(name):
    # β = 1 has the extra term in Itô's rule, so it is the harder case wherever it applies.
    check_limit(name, betas(ALL.get(name, ""))[0])


@pytest.mark.parametrize("name", ["constant_root", "trace_of_words", "stratonovich_root"])
def test_wider_equations_have_that_limit_on_complex_matrices(name):
    check_limit(name, 2)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("additive", "euler"),
        ("shifted_affine", "affine"),
        ("geometric_1", "matrix"),
        ("trigonometric", "fsm"),
        ("geometric_2", "fsm-df"),
        ("traces", "auto"),
        ("own", "auto"),
    ],
)
def test_implicit_steps_have_the_limit_of_a_plain_loop(name, method):
    check_limit(name, 1, method=method, implicit=0.5)


@pytest.mark.parametrize("theta", [0.3, 1])
def test_an_implicit_step_solves_its_equation(theta):
    rng, step, start = np.random.default_rng(0), 0.5, 0.2
    x, w = 3 * positive_matrix(rng, 4, 2), increments(rng, (), 4, step, 2)
    solver = fs.generate(fs.FreeSDE(X, (sp.cos(fs.t) - X**3) * dt + dW), implicit=theta)
    y = solver.step(x, w, step, start)
    old, new = (np.cos(t) * np.eye(4) - z @ z @ z for t, z in ((start, x), (start + step, y)))
    np.testing.assert_allclose(y, x + ((1 - theta) * old + theta * new) * step + w, atol=1e-11)
