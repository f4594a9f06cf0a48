"""The methods that turn a problem into an estimate, and the planner that picks among them."""
