"""The files of a GIS."""
