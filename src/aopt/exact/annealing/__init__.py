"""Simulated annealing, for the plans that an exchange of listed runs cannot search."""
