import sys

from aopt.study.analysis.speed_findings import compare_speed
from aopt.study.analysis.verify import compare
from aopt.system.files import write_text

reproduced, table = compare(snakemake.input.built, snakemake.input.expected)
as_fast, speed = compare_speed(snakemake.input.speed, snakemake.input.expected)
write_text(snakemake.log[0], f"{table}\n{speed}\n")
print(f"\n{table}\n{speed}\n")
sys.exit(0 if reproduced and as_fast else 1)
