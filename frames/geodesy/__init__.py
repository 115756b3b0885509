"""Ellipsoids, axes, units, epochs, CRSs, and what a coordinate means."""
