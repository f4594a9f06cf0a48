"""The methods that turn a problem into an estimate. None imports another, or the planner."""
