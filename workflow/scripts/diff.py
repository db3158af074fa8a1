from aopt.study.publishing.diff import differences
from aopt.system.files import write_text

lines = differences(snakemake.params.archive, snakemake.input.numbers)
write_text(snakemake.log[0], lines)
print(f"\n{lines}")
