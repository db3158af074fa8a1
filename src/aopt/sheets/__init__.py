"""This package reads files into a `Table`, interprets its cells, and writes files. It knows nothing of models."""
