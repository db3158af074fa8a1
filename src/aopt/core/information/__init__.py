"""What a candidate adds to the information matrix. Each kind has a file, and `base.py` says what a solver may ask."""
