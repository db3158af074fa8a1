"""The replication study has instances, traces, metrics, claims and plots. It needs the `workflow` extra."""
