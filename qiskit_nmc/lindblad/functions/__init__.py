"""Turns a user's function of time into a `Waveform`, without missing a narrow pulse."""
