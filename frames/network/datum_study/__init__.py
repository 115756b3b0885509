"""Several datums of one network, and the best of them."""
