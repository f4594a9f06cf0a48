"""Quantum trajectories: one driver that gives noise to every engine that holds a pure state.

    values: program -> unravel -> gates and rare faults -> tree -> tally -> run
    shots:  program -> separation -> unravel -> shot_tree -> bit_maps -> sampling

Both trees take an engine's `State` through the program by the one walk of `branching`.

Where the faults fall does not depend on the state, so they are drawn in advance. The gates between
them then fuse, trajectories share all that comes before their first fault, and the trajectory with
no fault is run only once.
"""
