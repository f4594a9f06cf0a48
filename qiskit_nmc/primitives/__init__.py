"""The estimator, its options and its jobs, and the quantities built on it."""
