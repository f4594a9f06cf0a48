"""Decides which engines run, what to doubt, and when a value is final."""
