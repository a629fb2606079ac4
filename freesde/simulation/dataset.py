"""A solution as an xarray dataset."""

from typing import Any

import numpy as np

from freesde._extras import require
from freesde.simulation.solution import Solution

_ATTRIBUTES = (
    *("t_end", "size", "paths", "beta", "method", "implicit", "steps", "substeps", "backend"),
    *("clipped", "error_estimate"),
)


def to_xarray(solution: Solution) -> Any:
    xarray = require("xarray", "all", "to_xarray")
    coordinates: dict[str, Any] = {"time": solution.times}
    variables: dict[str, Any] = {"failed": ("path", solution.failed)}
    if (summary := solution._summary) is None:
        variables["eigenvalues"] = (("time", "path", "index"), solution.eigenvalues)
        if solution._states is not None:
            variables["states"] = (("time", "path", "row", "column"), solution.states)
    else:
        coordinates["k"] = powers = list(range(1, summary.means.shape[1] + 1))
        for name, of in (("moment", solution.moment), ("moment_error", solution.standard_error)):
            variables[name] = (("time", "k"), np.transpose([of(k) for k in powers]))
        if summary.edges is not None and summary.paths:
            variables |= _histograms(solution)
    params: dict[str, Any] = {}
    for name, value in solution.params.items():
        if np.ndim(value):
            variables[f"param_{name}"] = (("row", "column")[: np.ndim(value)], value)
        else:
            params[f"param_{name}"] = float(np.real(value))
    # Only text and numbers, so that netCDF takes them.
    attributes = {
        "equation": solution._equation_text,
        **{name: getattr(solution, name) for name in _ATTRIBUTES},
        **params,
        "seed": None if solution.seed is None else str(solution.seed),
        "freesde_version": solution.versions["freesde"],
    }
    attributes = {name: value for name, value in attributes.items() if value is not None}
    return xarray.Dataset(variables, coordinates, attributes)


def _histograms(solution: Solution) -> dict[str, Any]:
    histograms = [solution._histogram(index, "auto") for index in range(len(solution.times))]
    return {
        "edges": (("time", "edge"), [h.edges for h in histograms]),
        "density": (("time", "bin"), [h.density for h in histograms]),
        "density_error": (("time", "bin"), [h.standard_error for h in histograms]),
        "below": ("time", [h.below for h in histograms]),
        "above": ("time", [h.above for h in histograms]),
    }
