"""Finding a plan for a task, refining it, and proving how good it is."""
