"""The versions of what decides a result's digits."""

import platform
import sys

from freesde._version import __version__


def current_versions() -> dict[str, str]:
    """Those of freesde, of Python, and of the numerical libraries that are loaded."""
    loaded = [name for name in ("numpy", "scipy", "sympy", "numba") if sys.modules.get(name)]
    libraries = {name: str(getattr(sys.modules[name], "__version__", "")) for name in loaded}
    return {"freesde": __version__, "python": platform.python_version(), **libraries}
