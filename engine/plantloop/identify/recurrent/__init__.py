"""NARX, Wiener-Hammerstein and nonlinear state-space models. Each starts a network, and one fit refines them all."""
