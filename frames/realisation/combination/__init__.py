"""Many solutions and local ties in one frame."""
