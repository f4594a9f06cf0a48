"""Holds a truncated value against independent evidence."""
