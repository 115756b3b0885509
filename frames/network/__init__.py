"""Observation models, reductions, starting coordinates, adjustment and design."""
