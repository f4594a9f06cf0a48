"""Quantum trajectories: noise as rare jumps of a pure state, for both state-vector engines."""
