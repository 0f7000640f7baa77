"""The covariances."""
