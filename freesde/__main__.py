"""``python -m freesde``."""

from freesde.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
