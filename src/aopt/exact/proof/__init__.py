"""Prove plans optimal by branch and bound, which symmetries shorten. `rules.py` says how a node is pruned and split."""
