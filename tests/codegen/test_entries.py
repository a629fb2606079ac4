"""Generated code at equal and close eigenvalues, and at the edge of a domain."""

import mpmath as mp
import numpy as np
import pytest
from cases import increments

import freesde as fs

FUNCTIONS = {
    "sqrt(X)": mp.sqrt,
    "X^(2/3)": lambda u: u ** (mp.mpf(2) / 3),
    "X^(13/7)": lambda u: u ** (mp.mpf(13) / 7),
    "X^-1": lambda u: 1 / u,
    "exp(X)": mp.exp,
    "log(X)": mp.log,
    "sin(X)": mp.sin,
    "tan(X)": mp.tan,
    "cosh(X)": mp.cosh,
    "sqrt(1 + X^2)": lambda u: mp.sqrt(1 + u**2),
    "tanh(X)": mp.tanh,
    "atan(X)": mp.atan,
    "erf(X)": mp.erf,
}
WITHOUT_A_CLOSED_FORM = ("tanh(X)", "atan(X)", "erf(X)")


def exact_step(f, values, w):
    """X + σ(X)[w] + ½ d/dε σ(X + ε σ(X)[w])[w], for σ(X)[w] = f(X) w + w f(X)."""

    def sigma(x):
        eigenvalues, vectors = mp.eigsy(x)
        b = vectors * mp.diag([f(value) for value in eigenvalues]) * vectors.T
        return b * w + w * b

    with mp.workdps(60):
        x, w, tiny = mp.diag(values), mp.matrix(w), mp.mpf(10) ** -30
        step = x + sigma(x) + (sigma(x + tiny * sigma(x)) - sigma(x)) / (2 * tiny)
        return np.array(step.tolist(), float)


@pytest.mark.parametrize("text", FUNCTIONS)
def test_divided_differences_keep_their_digits(text):
    step = fs.generate(f"dX = {text} dW + dW {text}").step
    w = increments(np.random.default_rng(0), (), 3, 1.0, 1)
    tolerance = 1e-10 if text in WITHOUT_A_CLOSED_FORM else 1e-14
    for gap in (0, 2e-16, 1e-13, 1e-10, 1e-8, 1e-6, 4e-6, 1e-5, 1e-3):
        values = [0.7, 0.7 + gap, 1.1]
        expected = exact_step(FUNCTIONS[text], values, w)
        # With dt = 0 Itô's correction is gone, and an increment of size 1 magnifies the slopes.
        error = np.abs(step(np.diag(values), w, 0.0) - expected).max()
        assert error < tolerance * np.abs(expected).max(), gap


@pytest.mark.parametrize("substeps", [1, 2])
@pytest.mark.parametrize(
    "diffusion",
    [
        "sqrt(X) dW sqrt(X)",
        "X^(1/3) dW X^(1/3)",
        "X^a dW X^a",
        "X^a dW + dW X^a",
        "|X| dW |X|",
        "A dW sqrt(X) + sqrt(X) dW A",
        "sqrt(X A X) dW + dW sqrt(X A X)",
        "phi(sqrt(X)) A dW A",
        "phi(X)^(1/3) dW",
        "phi(X)^(1/3) sqrt(X) dW sqrt(X)",
    ],
)
def test_a_start_at_zero_moves_by_the_drift(diffusion, substeps):
    equation = fs.FreeSDE.parse(f"dX = dt + {diffusion}")
    values = {"a": 0.6, "A": np.diag([1.0, 2, 3])}
    params = {symbol.name: values[symbol.name] for symbol in equation.parameters}
    w = increments(np.random.default_rng(0), (substeps,), 3, 1e-6, 1)
    result = fs.generate(equation).step(np.zeros((3, 3)), w, 1e-6, **params)
    # The m-terms, which may stay finite at 0, are of the size of dt too.
    assert 0 < np.abs(result).max() < 1e-4


def test_the_cir_step_from_zero_is_a_square():
    w = increments(np.random.default_rng(0), (), 4, 0.01, 2)
    result = fs.generate("dX = dt + sqrt(X) dW + dW sqrt(X)").step(np.zeros((4, 4)), w, 0.01)
    np.testing.assert_allclose(result, w @ w, atol=1e-16)


@pytest.mark.parametrize("drift", ["X^(-1/2)", "A X^(-1/2) A", "phi(X)^(-1/2)"])
def test_a_pole_of_the_equation_itself_is_not_hidden(drift):
    params = {"A": 2} if "A" in drift else {}
    with pytest.warns(fs.BlowUpWarning):
        solution = fs.solve(
            f"dX = {drift} dt + dW", 0, 1, size=2, steps=1, params=params, backend="numpy"
        )
    assert solution.failed.all()
