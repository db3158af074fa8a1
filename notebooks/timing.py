# %% [markdown]
# # Time
# The accuracy that each method can certify after a given time, and how that time grows with the problem.
# Build the study, change the parameters below, and run all cells.

# %% tags=["parameters"]
results = "results"  # the build to read
instances = None  # such as ["digits"]; None shows all
solvers = None  # such as ["mul", "rex", "newton"]; None shows all
labels = {"fb": "FB", "fista": "FISTA", "abcd-cy": "ABCD-cy", "abcd-rp": "ABCD-rp", "vdm": "VDM", "mul": "MUL"}
time_scale = "log"  # or "linear"
sizes = ["m", "n"]  # the columns of the scaling figure
figures = ["timing", "scaling"]  # which of the two to draw
files = None  # the timing files; None reads all in the build
folder = None  # where to save, as PDF and PNG; None only shows

# %%
from IPython.display import Image, display

from aopt.study.plots.build import Build
from aopt.study.plots.style import picture, titled
from aopt.study.plots.timing import accuracy, scaling

# %% [markdown]
# ## Accuracy against time
# `timings` has one row for each recorded iterate: the `seconds` spent inside the method, and the duality bound
# `epsilon`. Each row of the Newton method is a solve of its own. This is the best bound that each method reached:

# %%
build = Build(results)
if "timing" in figures:
    timings = build.experiment("timing", instances, files)
    display(timings.pivot_table("epsilon", "instance", "solver", "min", sort=False).map("{:.0e}".format))
    shown = titled(solvers or timings.solver.unique(), labels)
    display(Image(picture(accuracy(timings, shown, time_scale), folder, "timing")))

# %% [markdown]
# ## Scaling
# One row for each random instance. A method's own column has its seconds to a bound of 1e-6, if it got there
# within the cap, and its `_epsilon` column the bound that it reached. `one_pass` is the least that a certificate costs.

# %%
if "scaling" in figures:
    growth = build.table("experiments/scaling")
    display(growth)
    compared = titled(["newton", "rex", "mul"], {"newton": "Newton", "rex": "REX", "mul": "MUL"})
    display(Image(picture(scaling(growth, compared, sizes), folder, "scaling")))
