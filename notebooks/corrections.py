# %% [markdown]
# # Corrections
# Three steps of the article, each run as printed and as corrected on one small instance.
# Build the study, change the parameters below, and run all cells.

# %% tags=["parameters"]
results = "results"  # the build to read
experiments = ["lipschitz", "vdm", "backtracking"]  # the panels; "exponent" adds MUL under a weak prior
iteration_scale = "linear"  # or "log"
folder = None  # where to save, as PDF and PNG; None only shows

# %%
from IPython.display import Image

from aopt.study.plots.build import Build
from aopt.study.plots.corrections import corrections
from aopt.study.plots.style import picture

# %% [markdown]
# ## The table
# One row for each experiment, variant and recorded iteration, with the duality bound `epsilon` and the line
# search's `curvature`, L. These are the last rows:

# %%
curves = Build(results).table("experiments/corrections")
last = curves.groupby(["experiment", "variant"], sort=False).tail(1)
last[["experiment", "variant", "iteration", "value", "epsilon", "curvature"]]

# %% [markdown]
# ## The figure
# (a) The printed Lipschitz constant is too small for a fixed step. (b) VDM's step stops shrinking. (c) Rounding
# makes the printed line search raise L without end.

# %%
Image(picture(corrections(curves, experiments, iteration_scale), folder, "corrections"))
