"""Finding the operations from one reference to another. Start at `rules`."""
