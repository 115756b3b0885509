"""Stations: their identity, motion and jumps, and the constraints of a solution."""
