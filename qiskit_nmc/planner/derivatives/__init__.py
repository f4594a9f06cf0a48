"""Derivatives of a problem's value: from backward passes where they pay, and else from values."""
