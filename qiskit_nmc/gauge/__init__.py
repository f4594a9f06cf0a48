"""Measurement frames, and the gauge that makes local Markov matrices as positive as can be."""
