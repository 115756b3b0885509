"""Position solutions of GNSS software and services."""
