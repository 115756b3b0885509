"""Second-order design of a network."""
