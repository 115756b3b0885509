"""Approximate coordinates, derived from the observations."""
