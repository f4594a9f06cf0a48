"""Noise as quantum jumps of a pure state: what the two engines that follow one have in common."""
