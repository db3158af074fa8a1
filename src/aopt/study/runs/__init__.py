"""Run one solver on one instance. The solver has a process of its own, and this process scores its iterates."""
