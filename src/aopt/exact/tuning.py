"""The tuning numbers of the search and the proof. They affect how good a plan is found, never the truth of a bound."""

# Work is counted in swaps scored, about a nanosecond each, so that one seed gives one plan on any clock.
WORK_BUDGET = 3e9
SLICE_WORK = 2e7  # a short stretch, after which Ctrl-C and the clock are heeded
CALL_WORK = 2.5e5  # a step made of calls to NumPy
SWAP_WORK = 2e3  # the fixed cost of a swap
UPDATE_WORK = 12  # for each candidate in an update, or for a swap scored in NumPy
NODE_WORK = 500
EXCHANGE_WORK = 150

# The pool
POOL_ENTRIES = 2**18  # the table of swaps should stay in the cache
POOL_LEAST = 4096  # without linear limits, where that table holds only a shortlist
POOL_PATIENCE = 4  # a pool serves for this many times the work of choosing it
SCAN_SWAPS = 2**23  # swaps scored in a search for partners
EVEN_SHARE = 0.1  # of the pool, blended into the design that scales it, so that M is regular

# Restarts
MAX_RESTARTS = 300  # small problems are solved long before the budget is spent
LEAST_RESTARTS = 6  # none may take more than its share of the budget among this many
MOVABLE = 400  # in a larger plan the other runs join the prior
ROUNDING_EVERY = 3  # one start in this many is a random rounding, and the others perturb the best plan
MOST_PERTURBED = 15  # runs

# The tabu search
REFRESH = 48  # the updates drift, so their state is rebuilt after this many swaps
CHAINABLE_INVERSE = 1e5  # with a larger trace of M^-1, the updates lose too many digits to be chained
CHAINABLE_RATIO = 1e3  # and so they do after a swap that changes the determinant by more
PATIENCE_PER_RUN = 13  # swaps without a better plan before a restart
ENTRY_TENURE = 12  # a candidate that left is barred for up to so many swaps
EXIT_TENURE = 3  # and so is a run that came
TENURE_FRACTION = 4  # but at most one in this many is barred, or perturbed
SHORTLIST = 400  # between rebuilds, a large pool is cut to the candidates with the best swaps
REAL_GAIN = 1e-10  # smaller relative gains are rounding errors
PENALTY_RISE = 1.6  # while a limit is broken
PENALTY_FALL = 0.85  # while it holds, so that about one plan in four breaks it
PENALTY_RANGE = 1e5  # a penalty stays within this factor of the value

# Singular plans, on the scale where a good plan has M near the identity
SINGULAR_SWAP = 1e-9  # a swap that shrinks the determinant by more leaves M singular, to rounding
WEAK_PRIOR = 1e-6  # a ridge must keep M regular
STRONGEST_RIDGE = 1e-2  # yet hardly change the ranking of plans
EXACT_SWAPS = 2000  # up to this many are tried afresh under the true prior, after a ridged search

# HiGHS's search for any plan within the limits
INTEGER_CANDIDATES = 5000
INTEGER_SECONDS = 10.0

# Symmetric plans
ORBIT_RUNS_PER_PARAMETER = 3  # larger plans are nearly optimal anyway
ORBIT_DELAY = 3e8  # easy problems end before symmetries are sought; others are drawn after each such stretch
ORBIT_SHARE = 0.7  # of the work
ORBIT_SYMMETRIES = 12  # products of a few reach the whole group
ORBIT_TRIALS = 60  # products tried
ORBIT_KEPT = 8  # symmetries of each order
ORBIT_RIDGE = 1e-3
ORBIT_PROMISE = 0.03  # a symmetric plan this near the best is improved by single swaps
ORBIT_PENALTY = 8  # the work of any other counts so many times, so that an order which fails gets a small share
ORBIT_RIVALS = 4  # symmetries drawn for each try, of which the best so far is used
MIRROR_WORK = 1e8  # for one search among pairs

# When a proof is tried
SMALL_TREE = 150  # unfixed candidates: on more, a brief proof hardly ever ends
EVERYDAY_TREE = 64  # up to this many it usually does, so it gets more work, and is also tried for a given plan
EVERYDAY_RUNS = 16  # with more runs, the search comes first
PROVABLE_RUNS_LOST = 1.4  # and then no brief proof closes a gap worth more runs than this
FIRST_PROOF_WORK = 2e8
BRIEF_PROOF_WORK = 1e9
FIRST_RESTARTS = 20  # a good incumbent shrinks the tree
SEARCH_SHARE = 0.08  # but one is usually found early

# The proof
TREE_ENTRIES = 2**23  # free runs times candidates: about 400 MB for both trees
SYMMETRY_DELAY = 5e7  # small trees end before symmetries or lower cutoffs would help
SYMMETRY_ENTRIES = 2**20  # symmetries times candidates; any subset of them is valid
MOST_SYMMETRIES = 4000
CUTOFF_SHARE = 0.15  # of the work, for lower cutoffs
FIRST_CUTOFF = 0.05  # of the gap
NODE_STEPS = 40  # exchanges before a node branches regardless
BOUND_EVERY = 3  # exchanges
CHAINABLE_SPREAD = 30  # beyond this mean of M^-1, a node's updates lose digits
NODE_FACTOR = 0.02  # and so they do beyond this change in det M
AUGMENTATION = 0.3  # of the augmented Lagrangian

# Nodes in batches, which may take about as long as loading the compiled tree
BATCH_NODES = 9000
BATCH_SIZE = 128
BATCH_PARAMETERS = 12
BATCH_STEPS = 8

# Annealing
ANNEALING_WORK = 4e9
TRY_WORK = 30  # the fixed cost of trying a move
FIRST_ACCEPTANCE = 0.03  # the share of the moves that are made, at first
LAST_ACCEPTANCE = 0.001  # and at the end
MOST_SWEEPS = 20_000  # in one annealing
PLOT_SWEEPS = 500  # or in one of a split plot
MOST_ANNEALINGS = 10
MOST_DESCENTS = 10  # batches of sweeps
DESCENT_SWEEPS = 4  # a descent ends once this many sweeps make no move
PLOT_RIDGE = 1e-9  # of an even design's information; it lets a singular split plot be mended
ANNEALED_CANDIDATES = 1000  # on a shorter list, the tabu search sees every swap and is better
