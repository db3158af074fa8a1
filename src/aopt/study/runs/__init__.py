"""One solver on one instance: it runs in a process of its own, and this process scores its iterates."""
