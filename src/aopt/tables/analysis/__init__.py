"""What the analysis of some runs can tell: their strata, the coded terms, aliasing, and the power of tests."""
