"""The entry point: run a subcommand, and turn whatever stops it into one message."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from freesde.cli import arguments, console
from freesde.errors import FreeSDEError, FreeSDEWarning

MISTAKE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        options = arguments.parse(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", FreeSDEWarning)
            warnings.showwarning = lambda message, *_, **__: console.complain("warning", message)
            # Imported only now, so that --help does not wait for NumPy and SymPy.
            return import_module(f"freesde.cli.{options.command}").run(options)
    except SystemExit as stop:  # after --help or --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        console.say("freesde: interrupted", sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (FreeSDEError, OSError) as error:
        console.complain("error", error)
    except MemoryError:
        console.complain("error", "The memory ran out. Lower --size or --paths.")
    return MISTAKE
