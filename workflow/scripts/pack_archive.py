from aopt.study.jobs.logs import logged
from aopt.study.publishing.archive import pack_archive
from aopt.study.tracking.stamps import Stamps

folder, setting = snakemake.params.folder, snakemake.params.setting
with logged(snakemake.log[0]):
    pack_archive(
        folder, Stamps(folder).files(snakemake.input), setting["commit"], setting["flags"], snakemake.output[0]
    )
