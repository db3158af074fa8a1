# %% [markdown]
# # The noise level
# How the iterations that each method needs depend on s2, the variance of the noise over the number of runs.
# Build the study, change the parameters below, and run all cells.

# %% tags=["parameters"]
results = "results"  # the build to read
labels = {"abcd-cy": "ABCD-cy", "mul": "MUL", "admm": "ADMM"}
folder = None  # where to save the figure and its numbers; None only shows it

# %%
import numpy as np
from IPython.display import Image

from aopt.study.plots import style
from aopt.study.plots.build import Build

# %% [markdown]
# ## The table
# The iterations to an efficiency of 99.9%, as a median over the seeds. They are infinite if a run ended before it got
# there, and missing if it failed. The figure then has no point.

# %%
sweep = Build(results).table("experiments/s2_sweep")
drawn = sweep.groupby(["group", "solver", "s2"], sort=False).iterations.median().reset_index()
drawn.pivot_table("iterations", ["group", "s2"], "solver", sort=False)

# %% [markdown]
# ## The figure
# The grey line falls as 1 / s2.

# %%
looks = style.solver_styles(style.titled(drawn.solver.unique(), labels))
groups = drawn.groupby("group", sort=False)
figure, panels = style.wrapped_panels(len(groups), height=2, most=3, sharey=True)
for (name, rows), panel in zip(groups, panels, strict=True):
    for solver, curve in rows.sort_values("s2").groupby("solver"):
        panel.plot(curve.s2, curve.iterations.clip(lower=1), **looks[solver] | {"markevery": None})
    style.mark_failures(panel, sweep[sweep.group == name], looks)
    ends = np.array([rows.s2.min(), rows.s2.max()])
    highest = max(rows.iterations[np.isfinite(rows.iterations)], default=1)
    panel.plot(ends, highest * ends[0] / ends, ":", color="grey", label="in proportion to $1/s^2$")
    panel.set(xscale="log", yscale="log", title=style.plain(name), xlabel="noise level $s^2$", ylabel="iterations")
style.finish(figure)
Image(style.picture(figure, folder, "s2_sweep", drawn))
