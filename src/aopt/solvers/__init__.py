"""Each method for approximate designs has its own file, and one driver runs them all.

docs/study.md says how to add a method.
"""
