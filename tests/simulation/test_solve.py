"""What `solve` takes, what it returns, and what it does when a path goes wrong."""

import tracemalloc

import numpy as np
import pytest
import sympy as sp
from cases import ALL, increments, positive_matrix
from scipy import sparse
from threadpoolctl import threadpool_info

import freesde as fs

ONE = np.eye(3)
NOISE = increments(np.random.default_rng(0), (8, 2), 3, 0.01, 1)
COMPLEX_NOISE = increments(np.random.default_rng(0), (8, 2), 3, 0.01, 2)


def solve(equation="dX = X dW X", x0=1.0, t_end=0.08, **options):
    defaults = {"size": 3, "steps": 4, "seed": None if "noise" in options else 0}
    return fs.solve(equation, x0, t_end, **defaults | {"backend": "numpy"} | options)


@pytest.mark.parametrize(
    "x0", [2, sp.Integer(2), [2, 2, 2], 2 * ONE, 2 * sp.eye(3), 2 * sparse.eye(3), [2 * ONE] * 2]
)
def test_each_form_of_the_start(x0):
    assert np.array_equal(solve(x0=x0, paths=2).states, solve(x0=2.0, paths=2).states)


def test_each_path_can_have_its_own_start():
    starts = np.arange(600.0)[:, None, None] * ONE
    assert np.array_equal(solve("dX = dt", starts, 1).states[0], starts + ONE)


@pytest.mark.parametrize("beta", [1, 2])
def test_the_result(beta):
    solution = solve(paths=5, beta=beta, save_at=[0, 0.03, 0.08])
    states = solution.states
    assert states.shape == (3, 5, 3, 3) and np.iscomplexobj(states) == (beta == 2)
    assert solution.times.tolist() == [0, 0.03, 0.08]
    assert (solution.steps, solution.substeps, solution.seed) == (4, 1, 0)
    assert not solution.failed.any() and "affine" in repr(solution)
    assert np.array_equal(states, states.mT.conj()) and (states[0] == ONE).all()
    np.testing.assert_allclose(solution.eigenvalues, np.linalg.eigvalsh(states))
    traces = np.einsum("tpjk,tpkj->t", states, states).real
    np.testing.assert_allclose(solution.moment(2), traces / 15)


def test_saving_eigenvalues_keeps_the_paths():
    solution = solve(paths=3, save="eigenvalues")
    assert np.array_equal(solution.eigenvalues, solve(paths=3).eigenvalues)
    with pytest.raises(fs.FreeSDEError, match="save='matrices'"):
        _ = solution.states


def test_beta_follows_what_is_complex():
    hermitian = positive_matrix(np.random.default_rng(0), 3, 2)
    assert solve().beta == solve(noise=NOISE).beta == 1
    assert solve(x0=hermitian).beta == solve(noise=COMPLEX_NOISE).beta == 2
    assert solve(ALL["rotation"], substeps=1).beta == 2
    assert solve("dX = A dW A", params={"A": hermitian}).beta == 2


def test_given_noise_is_used_in_full_and_left_as_it_is():
    noise, x = NOISE.copy(), np.array([ONE, ONE])
    solution = solve(ALL["geometric_2"], noise=noise, steps=2, params={"theta": 1})
    for piece in (NOISE[:4], NOISE[4:]):
        x = fs.generate(ALL["geometric_2"]).step(x, piece, 0.04, theta=1)
    np.testing.assert_allclose(solution.states[0], x, atol=1e-14)
    assert solution.substeps == 4 and solution.seed is None and np.array_equal(noise, NOISE)


def test_several_noises_go_by_name():
    noise = {fs.Noise("dW2"): NOISE[::-1] ** 2, "dW1": NOISE}
    expected = ONE + NOISE.sum(axis=0) + 2 * (NOISE**2).sum(axis=0)
    np.testing.assert_allclose(solve("dX = dW1 + 2 dW2", noise=noise).states[0], expected)


@pytest.mark.parametrize("key", ["theta", "θ", sp.Symbol("theta")])
def test_parameters_go_by_name_or_by_symbol(key):
    assert solve("dX = θ dt", 0, 1, params={key: sp.Rational(1, 2)}).moment(1) == 0.5


def test_traces_are_taken_path_by_path():
    starts = [np.diag([0.0, 0, 3]), np.diag([0.0, 0, 30])]
    solution = solve("dX = (phi(X) - X) dt", starts, 1, steps=1)
    np.testing.assert_allclose(solution.states[0], [ONE, 10 * ONE], atol=1e-14)


def test_the_progress_bar_shows_on_request_only(capsys):
    solve()
    assert capsys.readouterr().err == ""
    solve(progress=True)
    assert "100%" in capsys.readouterr().err


def test_blas_gets_its_threads_back():
    before = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    solve(paths=600, workers=2)
    after = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    assert before.items() <= after.items()


def peak_memory(**options):
    """Beyond the output."""
    options = {"size": 24, "steps": 16, "substeps": 16, "paths": 32, "workers": 1} | options
    tracemalloc.start()
    try:
        solution = solve("dX = X dW + dW X", save="eigenvalues", **options)
        return tracemalloc.get_traced_memory()[1] - solution.eigenvalues.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("few", "many"),
    [
        ({"steps": 4}, {"steps": 32}),
        ({"steps": 2}, {"steps": 2, "substeps": 256}),
        ({"steps": 1, "paths": 256}, {"steps": 1, "paths": 2048}),
    ],
    ids=["steps", "substeps", "paths"],
)
def test_working_memory_does_not_grow(few, many):
    peak_memory(steps=1)  # compiles
    assert peak_memory(**many) < 1.25 * peak_memory(**few)


def test_eigenvalues_outside_the_domain_are_clipped_counted_and_warned_of_once():
    starts = [np.diag([-1.0, -2, 4]), np.diag([1.0, 1, 4])] * 300
    with pytest.warns(fs.DomainWarning, match="1,200 eigenvalues .* sqrt") as caught:
        solution = solve("dX = sqrt(X) dt", starts, 1, steps=2)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert solution.clipped == 1200 and not solution.failed.any()
    np.testing.assert_allclose(solution.eigenvalues[0, 0], [-2, -1, 5 + np.sqrt(5) / 2])


def test_leaving_the_domain_can_be_an_error():
    with pytest.raises(fs.DomainError, match=r"path 1 .* log"):
        solve("dX = log(X) dt", [ONE, -ONE], domain="raise")


def test_rounding_below_zero_is_not_reported():
    vector = np.array([[0.3, 0.7, 1.1]])
    solution = solve("dX = dt + sqrt(X) dW sqrt(X)", vector.T @ vector, steps=1, substeps=1)
    assert solution.clipped == 0


def test_the_generated_step_warns_of_the_domain_too():
    with pytest.warns(fs.DomainWarning, match="sqrt"):
        fs.generate("dX = sqrt(X) dt").step(-ONE, ONE, 0.1)


@pytest.mark.parametrize("save", ["matrices", "eigenvalues"])
@pytest.mark.parametrize("equation", ["dX = X^3 dt + X dW X", "dX = X^3 dt + sin(X) dW sin(X)"])
def test_a_path_that_blows_up_leaves_the_others_alone(equation, save):
    options = {"steps": 16, "substeps": 2, "save_at": [0, 0.08], "save": save}
    calm = solve(equation, [ONE / 2] * 3, **options)
    with pytest.warns(fs.BlowUpWarning, match="1 of 3 paths") as caught:
        solution = solve(equation, [ONE / 2, 50 * ONE, ONE / 2], **options)
    assert len(caught) == 1 and solution.failed.tolist() == [False, True, False]
    assert (solution.eigenvalues[0, 1] == 50).all() and np.isnan(solution.eigenvalues[1, 1]).all()
    assert np.array_equal(solution.eigenvalues[:, ::2], calm.eigenvalues[:, ::2])
    np.testing.assert_allclose(solution.moment(1)[1], calm.eigenvalues[1, ::2].mean())


def test_an_implicit_step_tames_a_stiff_drift():
    stiff = {"equation": "dX = -X^3 dt + dW", "x0": 10, "t_end": 2, "steps": 40, "paths": 4}
    with pytest.warns(fs.BlowUpWarning):
        assert solve(**stiff).failed.all()
    fine = solve(**stiff | {"steps": 1280})
    assert np.abs(solve(**stiff, implicit=1).states - fine.states).max() < 0.2


def test_an_implicit_step_without_a_solution_is_reported():
    # u − u² = r has no real root for r > 1/4.
    with pytest.warns(fs.BlowUpWarning, match="implicit step did not converge"):
        solution = solve("dX = X^2 dt", [0.16 * ONE, ONE], 1, steps=1, implicit=1)
    assert solution.failed.tolist() == [False, True]
    np.testing.assert_allclose(solution.states[0, 0], 0.2 * ONE, atol=1e-14)


def test_an_implicit_step_takes_a_steep_root():
    solution = solve("dX = -100 sqrt(X) dt", [1e-6, 1, 100], 1, steps=1, implicit=1)
    values = solution.eigenvalues[0, 0]
    np.testing.assert_allclose(values + 100 * np.sqrt(values), [1e-6, 1, 100], rtol=1e-8)


THETA = {"equation": "dX = theta X dt"}
CONSTANT = {"equation": "dX = A dW A"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (THETA, "Missing parameter theta"),
        (THETA | {"params": {"thetta": 1}}, "Unknown parameter 'thetta'.*Did you mean 'theta'"),
        (THETA | {"params": {"theta": 1, "θ": 2}}, "twice"),
        (THETA | {"params": {"theta": np.nan}}, "finite real"),
        (THETA | {"params": {"theta": 1j}}, "finite real"),
        (THETA | {"params": {"theta": "2"}}, "finite real"),
        (THETA | {"params": {"theta": ONE}}, "shape"),
        (THETA | {"params": [1]}, "dict"),
        ({"equation": "dX = sqrt(a) dW", "params": {"a": -1}}, r"sqrt\(a\) is not"),
        ({"equation": "dX = dW/a", "params": {"a": 0}}, "1/a is not"),
        (CONSTANT | {"params": {"A": np.tri(3)}}, "A is not self-adjoint"),
        (CONSTANT | {"params": {"A": np.eye(4)}}, "disagree about size"),
        (CONSTANT | {"params": {"A": [ONE, ONE]}}, "one matrix"),
        ({"x0": np.tri(3)}, "x0 is not self-adjoint"),
        ({"x0": 1j}, "x0 is not self-adjoint"),
        ({"x0": [1, np.inf, 1]}, "not finite"),
        ({"x0": np.ones((2, 3))}, "square"),
        ({"x0": [[1, 2], [3]]}, "regular array"),
        ({"x0": None}, "must be a number"),
        ({"x0": np.ma.masked_equal([1, 2, 3], 2)}, "must be a number"),
        ({"x0": np.ones((1, 1, 3, 3))}, "one matrix for each path"),
        ({"x0": [1, 2]}, "disagree about size"),
        ({"x0": [ONE, ONE], "paths": 3}, "disagree about paths"),
        ({"size": None}, "size=N"),
        ({"size": 0}, "size must be"),
        ({"paths": 1.5}, "paths must be"),
        ({"t_end": 0}, "t_end must be positive"),
        ({"t_end": np.inf}, "t_end must be a finite"),
        ({"steps": None}, "steps.*tol"),
        ({"tol": 0.1}, "steps.*tol"),
        ({"steps": True}, "steps must be"),
        ({"substeps": 0}, "substeps must be"),
        ({"substeps": "many"}, "'auto' or 'paper'"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"beta": 4}, "beta must be"),
        ({"beta": 1, "equation": ALL["rotation"]}, "equation is complex"),
        ({"beta": 1, "x0": COMPLEX_NOISE[0, 0]}, "x0 is complex"),
        ({"beta": 1, "noise": COMPLEX_NOISE}, "noise dW is complex"),
        ({"beta": 2, "noise": NOISE}, "need complex noise"),
        ({"method": "rk4"}, "euler, affine"),
        ({"implicit": -0.1}, "from 0 to 1"),
        ({"backend": "cuda"}, "backend must be"),
        ({"domain": "ignore"}, "'clip', 'raise'"),
        ({"save": "all"}, "save must be"),
        ({"save_at": [0.05, 0.02]}, "increase"),
        ({"save_at": [0.1]}, "within 0 and"),
        ({"save_at": [-0.01]}, "within 0 and"),
        ({"noise": NOISE, "seed": 0}, "only one"),
        ({"noise": NOISE[0]}, "fine_steps, paths, N, N"),
        ({"noise": np.tril(NOISE)}, "not self-adjoint"),
        ({"noise": NOISE, "steps": 3}, "no multiple"),
        ({"noise": NOISE, "save_at": [0.015]}, "multiples of 0.01"),
        ({"noise": NOISE, "equation": ALL["two_noises"]}, "dict with increments for dW1, dW2"),
        ({"equation": 3}, "Expected an equation"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fs.FreeSDEError, match=message):
        solve(**arguments)
