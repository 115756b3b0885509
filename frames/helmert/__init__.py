"""The Helmert transformation as a value, and its estimation."""
