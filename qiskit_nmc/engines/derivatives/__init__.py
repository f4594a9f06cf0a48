"""Derivatives from values alone, for the methods that have no backward pass."""
