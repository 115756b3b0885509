"""``python -m frames`` is the ``frames`` command."""

from frames.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
