"""Nonlinear models in discrete time, whose state feeds back through a small network."""
