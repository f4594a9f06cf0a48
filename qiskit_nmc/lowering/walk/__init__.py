"""The walk through a circuit's composite gates and control flow."""
