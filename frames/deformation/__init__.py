"""Deformation analysis: which points moved between two epochs."""
