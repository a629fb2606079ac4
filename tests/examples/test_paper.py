"""The paper's figures that should agree with ours, and its schemes that should not."""

import runpy
from pathlib import Path

import pytest

import freesde as fs

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def paper():
    return runpy.run_path(str(EXAMPLES / "paper.py"))


@pytest.fixture(scope="module")
def printed():
    return runpy.run_path(str(EXAMPLES / "printed_schemes.py"))


def test_the_euler_column_of_cir_is_the_papers(paper):
    options = {"methods": ["euler"], "check_limit": False, "backend": "numpy"}
    study = paper["run_study"]("cir", 2000, **options)
    assert study.errors["euler"] == pytest.approx([2.136e-4, 3.069e-4, 4.298e-4], rel=0.05)


def test_the_euler_column_of_geometric_2_is_the_papers_without_drift(paper):
    options = {"methods": ["euler"], "check_limit": False, "backend": "numpy"}
    study = paper["run_study"]("geometric_2", 256, params={"theta": 0}, substeps=1, **options)
    assert study.errors["euler"] == pytest.approx([3.093e-2, 4.376e-2, 6.189e-2], rel=0.05)


@pytest.mark.parametrize("method", ["affine", "matrix", "fsm"])
def test_the_limit_check_catches_a_printed_scheme_that_agrees_with_itself(printed, method):
    options = {"steps": [16, 32, 64], "paths": 32, "seed": 0, "backend": "numpy"}
    with pytest.warns(fs.ConvergenceWarning, match="^printed .* another limit") as caught:
        study = printed["compare"](method, reference="neighbour", **options)
    assert len(caught) == 1
    assert study.orders["printed"] > 0.45
