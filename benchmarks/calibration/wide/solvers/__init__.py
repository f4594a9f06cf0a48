"""Exact solvers for circuits with some structure. They share no code with the engines."""
