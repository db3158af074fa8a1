# %% [markdown]
# # Convergence
# How fast each method approaches the optimal design, iteration by iteration, in the layout of the article's figures.
# Build the study, change the parameters below, and run all cells.

# %% tags=["parameters"]
results = "results"  # the build to read
figures = None  # such as {"mine": ["gauss(100, 10)", "quad(2, 21)"]}; None puts all instances four to a figure
solvers = ["fb", "fista", "abcd-cy", "abcd-rp", "vdm", "mul"]  # any names from the table, such as "newton"
labels = {"fb": "FB", "fista": "FISTA", "abcd-cy": "ABCD-cy", "abcd-rp": "ABCD-rp", "vdm": "VDM", "mul": "MUL"}
iteration_scale = "linear"  # or "log"
folder = None  # where to save, as PDF and PNG; None only shows

# %%
from IPython.display import Image, display

from aopt.study.plots.build import Build
from aopt.study.plots.convergence import convergence, rates
from aopt.study.plots.style import picture, titled

# %% [markdown]
# ## The tables
# `references` has one row for each instance and seed: the optimal value lies between `lower` and `upper`.

# %%
build = Build(results)
references = build.table("tables/references")
references[["instance", "seed", "m", "n", "lower", "upper", "support"]]

# %% [markdown]
# `curves` has one row for each instance, solver and plotted iteration. Each measure has its median over the seeds,
# and its quartiles as `_low` and `_high`. Every single iterate is in `tables/traces`. These are the last rows:

# %%
curves = build.table("tables/curves")
last = curves.groupby(["instance", "solver"], sort=False).tail(1)
last[["instance", "solver", "iteration", "inefficiency_median", "epsilon_median", "support_median"]]

# %% [markdown]
# `runs` says how each run ended. The figures name those that failed.

# %%
runs = build.table("tables/runs")
runs.groupby(["solver", "status"], sort=False).size()

# %% [markdown]
# ## The article's figures
# From the top: the distance from the optimum; the bound on that distance that a method can know by itself; and the
# number of weights above a hundredth of the even weight. Dotted lines mark the reference design.

# %%
names, shown = list(references.instance.unique()), titled(solvers, labels)
figures = figures or {f"convergence-{first // 4 + 1}": names[first : first + 4] for first in range(0, len(names), 4)}
for stem, instances in figures.items():
    display(Image(picture(convergence(curves, references, instances, shown, iteration_scale, runs), folder, stem)))

# %% [markdown]
# ## Proven and observed rates
# The gap of the group lasso objective under FB and FISTA, which must stay below the bounds of Beck and Teboulle.

# %%
chosen = references[references.instance.isin([name for instances in figures.values() for name in instances])]
Image(picture(rates(curves, chosen, shown, runs), folder, "rates"))
