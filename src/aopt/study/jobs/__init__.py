"""What the workflow needs to run jobs: logs, the build lock, notebooks, and its changes to Snakemake."""
