"""`python -m aopt.study.config` prints the JSON schema of a config."""

from aopt.study.config import schema

print(schema(), end="")
