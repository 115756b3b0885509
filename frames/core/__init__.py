"""The values that every verb shares: points, their covariance, and results."""
