"""One solution in a reference frame, by minimum constraints."""
