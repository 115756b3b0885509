"""Realising a frame from solutions."""
