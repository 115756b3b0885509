"""The values that every other package shares: points, covariance, units, epochs, errors."""
