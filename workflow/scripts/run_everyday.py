import os

from aopt.study.benchmark.everyday import run_everyday
from aopt.study.jobs.logs import logged

with logged(snakemake.log[0]):
    run_everyday(**snakemake.params, scripts=os.path.dirname(snakemake.input.peers[0]), output=snakemake.output[0])
