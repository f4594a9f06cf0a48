"""POVM frames, and the gauge that makes local Markov matrices as positive as can be.

A POVM with more than four outcomes is overcomplete, so many Markov matrices give the same quantum
dynamics. That freedom is the gauge, and linear programs choose it.
"""
