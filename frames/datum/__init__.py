"""Datum definitions, minimum constraints and the S-transformation."""
