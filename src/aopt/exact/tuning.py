"""The tuning numbers of the search and the proof. They affect how good a plan is found, never the truth of a bound."""

from typing import NamedTuple


class Quorum(NamedTuple):
    """A search may stop once so many independent `tries` have come within this relative `tolerance` of its best."""

    tries: int
    tolerance: float


class Tenures(NamedTuple):
    """A candidate that left a plan may not return for up to `entry` swaps, nor a new run leave for up to `exit`."""

    entry: int
    exit: int


# Work is counted in swaps scored, about a nanosecond each, so that one seed gives one plan on any clock.
WORK_BUDGET = 3e9  # A search without a time limit does this much work.
SLICE_WORK = 2e7  # Ctrl-C and the clock are heeded after each short stretch of this much work.
CALL_WORK = 2.5e5  # This is the cost of a step that is made of calls to NumPy.
SWAP_WORK = 2e3  # This is the fixed cost of making a swap.
UPDATE_WORK = 12  # This is the cost of each candidate in an update, or of a swap scored in NumPy.
NODE_WORK = 500  # This is the fixed cost of computing the inverse at a node of the tree afresh.
EXCHANGE_WORK = 150  # This is the fixed cost of an exchange at a node.

# The pool
POOL_ENTRIES = 2**18  # The table of swaps has about this many entries, so that it stays in the cache.
# Without linear limits the table of swaps holds only a shortlist, so the pool's target size is at least this.
POOL_LEAST = 4096
POOL_PATIENCE = 4  # A pool is kept for this many times the work of choosing it.
SCAN_SWAPS = 2**23  # At most this many swaps are scored in a search for the runs' best partners.
# The design that sets the pool's coordinates spreads this share of its weight evenly, so that its M is regular.
EVEN_SHARE = 0.1

# Restarts
MAX_RESTARTS = 300  # Restarts are capped, because small problems are solved long before the budget is spent.
LEAST_RESTARTS = 6  # No restart may take more than the budget divided by this number.
MOVABLE = 400  # At most this many runs move in one restart. In a larger plan the other runs join the prior.
ROUNDING_EVERY = 3  # One start in this many is a random rounding, and the others perturb the best plan.
MOST_PERTURBED = 15  # A perturbation moves up to about this many runs.

# Stopping early, which a search does only if it has no time limit
QUORUM = Quorum(3, 5e-4)
# A split plot needs more tries, since most of them keep some plots of the best plan. They are also shorter and rougher.
PLOT_QUORUM = Quorum(6, 2e-3)
SAME_GAP = 0.05  # A try that matches the best value is also within this share of that value's gap to the bound.
SMALL_MODEL = 22  # With more parameters, a search needs a quorum to stop.
# On a small model a search also stops after so many independent tries without a gain. The best plan often comes from
# a perturbation, and then random starts never match it.
PATIENT_TRIES = 10
SAME_SENSITIVITY = 1e-4  # In a factorial, all sensitivities agree to this share.
LEAST_WORK = 2e8  # No search stops before this much work, since cheap tries may agree by chance.

# Coarse plans, which a search tries last
COARSE_SLACK = 1e-3  # They use the candidates whose sensitivity is within this share of the support's.
COARSE_SHARE = 0.5  # They are skipped if those are more than this share of the pool.
COARSE_RESTARTS = 48
COARSE_WORK = 3e8
COARSE_FINALISTS = 3  # So many of the best are improved on the whole pool.

# The tabu search
REFRESH = 48  # The updates drift, so their state is rebuilt after this many swaps.
CHAINABLE_INVERSE = 1e5  # If the trace of M^-1 is larger than this, the updates lose too many digits to be chained.
CHAINABLE_RATIO = 1e3  # They also lose too many after a swap that changes det M by more than this factor.
PATIENCE_PER_RUN = 13  # The search restarts after this many swaps per run without a better plan.
SHORT_PLAN = 18  # With more runs than this the patience for each run grows too, until it has doubled.
TENURES = Tenures(entry=12, exit=3)
# A search from a perturbed best plan has shorter tenures, since long ones would drive it far from that plan.
NEARBY_TENURES = Tenures(entry=5, exit=1)
TENURE_FRACTION = 4  # Only about one in this many candidates or runs may be barred, or perturbed, at a time.
SHORTLIST = 400  # Between rebuilds, a large pool is cut to this many candidates, those with the best swaps.
REAL_GAIN = 1e-10  # Relative gains smaller than this are rounding errors.
PENALTY_RISE = 1.6  # A limit's penalty is multiplied by this at each step while the limit is broken.
PENALTY_FALL = 0.85  # It is multiplied by this while the limit holds, so about one plan in four breaks the limit.
PENALTY_RANGE = 1e5  # A penalty stays within this factor of the plan's value.

# Singular plans. These numbers are on the scale where a good plan has M near the identity.
SINGULAR_SWAP = 1e-9  # A swap that multiplies det M by less than this leaves M singular, to within rounding.
WEAK_PRIOR = 1e-6  # A ridge must be about this strong to keep M regular.
STRONGEST_RIDGE = 1e-2  # A ridge is never stronger than this, so that it hardly changes the ranking of plans.
EXACT_SWAPS = 2000  # After a ridged search, the swaps are tried afresh under the true prior if at most this many exist.

# HiGHS's search for any plan within the limits
INTEGER_CANDIDATES = 5000
INTEGER_SECONDS = 10.0

# When a proof is tried
FEW_RUNS_SHARE = 0.1  # The bounds for fewer runs than parameters may take this share of a time limit.
SMALL_TREE = 150  # With more unfixed candidates than this, a brief proof hardly ever ends.
# With up to this many unfixed candidates a brief proof usually ends. So it gets more work, and it is also tried when
# only a bound for a given plan is wanted.
EVERYDAY_TREE = 64
EVERYDAY_RUNS = 16  # With more runs than this, the search comes before the proof.
PROVABLE_RUNS_LOST = 1.4  # In such a plan, no brief proof closes a gap that is worth more runs than this.
FIRST_PROOF_WORK = 2e8
BRIEF_PROOF_WORK = 1e9
# A brief proof is given up if it has not raised the bound at all after this share of its work. The trees that finish
# take about twenty times the work of that first rise, or more.
PROOF_TRIAL = 0.5
# Once a given plan is beaten, a proof can only sharpen its efficiency, so it gets only this much more work.
SHARPENING_WORK = 2e8
SHARPENING_SHARE = 0.1  # No proof is tried if it could explain at most this share of a given plan's gap to the bound.
FIRST_RESTARTS = 20  # The search makes up to this many restarts early on, because a good incumbent shrinks the tree.
SEARCH_SHARE = 0.08  # In a full proof the search gets only this share of the tree's work: good plans come early.

# The proof
TREE_ENTRIES = 2**23  # Free runs times candidates may not exceed this. Both trees together then take about 400 MB.
SYMMETRY_DELAY = 5e7  # Symmetries and lower cutoffs wait for this much work, since small trees end before they help.
SYMMETRY_ENTRIES = 2**20  # Symmetries times candidates may not exceed this. Any subset of the symmetries is valid.
MOST_SYMMETRIES = 4000
CUTOFF_SHARE = 0.15  # The tree that searches below lower cutoffs gets this share of the work.
FIRST_CUTOFF = 0.05  # The first lower cutoff lies this share of the way from the bound to the incumbent's value.
NODE_STEPS = 40  # A node branches regardless after this many exchanges, plus one for each free candidate.
BOUND_EVERY = 3  # A node's bound is computed once in this many exchanges.
CHAINABLE_SPREAD = 30  # If the mean of the diagonal of M^-1 exceeds this, a node's updates lose digits.
NODE_FACTOR = 0.02  # They also lose digits if an exchange multiplies det M by less than this, or by over its inverse.
AUGMENTATION = 0.3  # This is the weight of the quadratic term in the augmented Lagrangian.

# Nodes in batches. A quick proof of this kind may take about as long as loading the compiled tree would.
BATCH_NODES = 9000
BATCH_SIZE = 128
BATCH_PARAMETERS = 12
BATCH_STEPS = 8

# Annealing
ANNEALING_WORK = 4e9
FINE_LEVELS = 21  # A factor with more levels than this is tried more often at its ends, and next to its level.
TRY_WORK = 30  # This is the fixed cost of trying a move.
FIRST_ACCEPTANCE = 0.03  # An annealing starts by aiming to make this share of the moves that it tries.
LAST_ACCEPTANCE = 0.001  # It ends by aiming to make this share.
MOST_SWEEPS = 20_000  # One annealing makes at most this many sweeps over the runs.
# If a sweep takes less work than this, the plan is small, and many short annealings find its best value sooner.
SMALL_SWEEP_WORK = 3e4
SMALL_SWEEPS = 3000
PLOT_SWEEPS = 500  # One annealing of a split plot makes at most this many sweeps.
MOST_ANNEALINGS = 10
MOST_DESCENTS = 10  # A descent makes at most this many batches of sweeps.
DESCENT_SWEEPS = 4  # A descent ends once this many sweeps make no move.
PLOT_RIDGE = 1e-9  # This ridge, a share of an even design's information, lets a singular split plot be mended.
ANNEALED_CANDIDATES = 1000  # A shorter list is not searched for a lattice, unless it has random blocks.
ANNEALING_SHARE = 0.9  # Annealing gets this share of the effort on a list that is too long for one pool.
