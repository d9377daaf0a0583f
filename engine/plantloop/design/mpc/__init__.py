"""Constrained linear model predictive control: from a model and limits to a controller, its review and its run."""
