"""SINEX solutions."""
