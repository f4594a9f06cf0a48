"""Quantum trajectories: one driver that gives noise to every engine that holds a pure state.

    program -> unravel -> gates and rare faults -> tree -> an engine's `State` -> tally -> run

Where the faults fall does not depend on the state, so they are drawn in advance. The gates between
them then fuse, trajectories share all that comes before their first fault, and the trajectory with
no fault is run once and never sampled.
"""
