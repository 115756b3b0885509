"""Keeping users' text from acting on a terminal."""

from __future__ import annotations


def printable(text: str) -> str:
    """``text`` with control and formatting characters spelled out, as in ``\\x1b``."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
