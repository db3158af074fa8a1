"""This package turns stored traces into metrics and verdicts, and checks them against the expected results."""
