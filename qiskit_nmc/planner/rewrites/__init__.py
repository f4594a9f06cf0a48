"""States a problem in other terms, for the engines that cannot take it as it is."""
