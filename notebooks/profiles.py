# %% [markdown]
# # Performance profiles
# How the solvers compare over all problems at once, as Dolan and Moré (2002) proposed. A problem is one instance with
# one seed. Build the study with `./run paper figures`, change the parameters below, and run all cells.

# %% tags=["parameters"]
results = "results"  # the build to read
solvers = None  # such as ["mul", "fista"]; None compares all
labels = {"fb": "FB", "fista": "FISTA", "abcd-cy": "ABCD-cy", "abcd-rp": "ABCD-rp", "vdm": "VDM", "mul": "MUL"}
accuracies = [1e-2, 1e-4, 1e-6]  # the table also has 1e-3, 1e-8 and 1e-10
folder = None  # where to save, as PDF and PNG; None only shows

# %%
from IPython.display import Image

from aopt.study.analysis.costs import summary
from aopt.study.plots.build import Build
from aopt.study.plots.profiles import profiles
from aopt.study.plots.style import picture, titled

# %% [markdown]
# ## The cost of each accuracy
# `costs` has the iterations and the seconds after which a run is proven to be within each accuracy of the optimum.
# They are infinite for a run that never gets there, that failed, or that was skipped. The summary counts the problems
# that each solver solved, and gives the cost within which it solved half of all problems.

# %%
costs = Build(results).table("tables/costs")
summary(costs).unstack()

# %% [markdown]
# ## The profiles
# A curve's left end is the share of the problems on which its solver is the best. Its right end is the share that it
# solves at all. One iteration costs far more in some methods than in others, so read both rows. The seconds come from
# the solver jobs. If those shared the machine, the figure says so; `--cores 1 --forcerun run_solver` takes them anew.

# %%
Image(picture(profiles(costs, titled(solvers or costs.solver.unique(), labels), accuracies), folder, "profiles"))
