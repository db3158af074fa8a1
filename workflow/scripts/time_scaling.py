from aopt.study.jobs.surroundings import use_one_thread
from aopt.study.tracking import tracked

use_one_thread()
with tracked(snakemake):
    from aopt.study.experiments.time_study import time_scaling

    time_scaling(**snakemake.params, output=snakemake.output[0])
