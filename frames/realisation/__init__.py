"""Aligning, combining and comparing solutions."""
