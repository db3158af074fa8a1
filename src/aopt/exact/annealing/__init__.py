"""Simulated annealing finds plans where exchanging listed runs does not serve: on lattices, and in split plots."""
