"""The workflow runs its jobs with these modules: logs, the build lock, notebooks, and our changes to Snakemake."""
