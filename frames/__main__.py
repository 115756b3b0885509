"""``python -m frames`` is the ``frames`` command."""

from frames.cli.main import program

if __name__ == "__main__":
    raise SystemExit(program())
