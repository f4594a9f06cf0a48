"""Angles and times, as numbers or as the columns of a sweep."""
