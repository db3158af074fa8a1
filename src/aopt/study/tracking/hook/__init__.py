"""This folder is first on the PYTHONPATH of every job, so that each Python in the job records what it uses."""
