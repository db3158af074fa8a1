"""The Newton method starts with multiplicative steps, which select its first working set."""
