"""Budgets, cancelling, executors and files: what a run needs besides physics."""
