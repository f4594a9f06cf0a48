"""Ordinary jobs, each beside the best plain tool for it. docs/reference/panel.md has the method."""
