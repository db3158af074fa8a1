"""Each module here holds a job that computes results for the paper."""
