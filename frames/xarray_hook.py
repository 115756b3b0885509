"""Registering the accessor."""

from frames.accessor import register

__all__ = ["register"]
