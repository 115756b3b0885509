"""Errors, files, text decoding, threads, progress and limits. Knows no geodesy."""
