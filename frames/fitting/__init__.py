"""Estimating a transformation from common points."""
