"""What the engines share: their protocol, settings, costs, checkpoints and trajectories."""
