"""Least-squares solvers, generalised inverses and statistical tests. Knows no geodesy."""
