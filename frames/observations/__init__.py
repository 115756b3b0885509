"""A network of observations, and one model for each kind."""
