"""Optional dependencies, imported when a feature first needs them."""

from importlib import import_module
from types import ModuleType

from freesde.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, which cannot be imported ({error}). "
            f'In a clone of freesde, run: pip install ".[{extra}]" (or: pip install {package})'
        ) from error
