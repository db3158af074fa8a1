"""The Newton method's tuning numbers. They affect only speed: the certificate decides when a design is done."""

# A computed sensitivity has about this relative error.
ROUNDING_ERROR = 1e-14

# --- Sizes ---

# With more points than this, the Hessian is never formed.
DENSE_POINTS = 3000
# With at least this many points, factoring in single precision repays the conversions.
SINGLE_PRECISION_POINTS = 110
# The support for random rows has about this share of the points that Caratheodory's bound allows.
SUPPORT_SHARE = 0.85

# --- The pool ---

# The pool has room for at least this many candidates. With fewer, the cost of the call itself dominates.
POOL_LEAST = 2800
# It has room for this many for each member, which gives enough neighbours that most rounds need no pass.
POOL_PER_MEMBER = 6
# It also has room for one in this many of all candidates, or one in k if the k parameters are more.
POOL_FRACTION = 80
# The first pool is chosen by a rough Y, so it is solved only to this epsilon before it is renewed.
FIRST_PASS_EPSILON = 0.05
# A later pool is solved until epsilon has fallen by this factor.
PASS_REDUCTION = 0.05
# After a pass with a smaller relative gap than this, the next pass is likely to be the last.
LAST_PASS_GAP = 0.3

# --- The start ---

# Thinning starts from this many candidates for each point of the first working set.
START_PER_MEMBER = 10
# The sample that gives the first rough Y has at least this many candidates.
SAMPLE_LEAST = 860
# In a large problem, that sample has up to one in this many of all candidates.
SAMPLE_FRACTION = 18
# This many multiplicative steps are taken on the sample, and on a set of about the final size.
ROUGH_STEPS = 14
# This many are taken on a larger set, before it is halved.
HALVING_STEPS = 4
# The size of the support is guessed at this many times the weights' perplexity.
CROWDING_MARGIN = 1.8
# The momentum starts as if it had been built up over this many steps.
FIRST_STREAK = 9

# --- The interior point ---

# A solve stops after this many steps. It usually takes about ten.
MAX_STEPS = 60
# After this many steps, or rounds, without progress, rounding is blamed.
PATIENT_STEPS = 8
# Rounding can be at fault only if the barrier is below this share of the mean sensitivity.
STALLED_BARRIER = 1e-9
# The first barrier is this share of the gap, so that a warm start keeps most of its progress.
FIRST_BARRIER = 0.25
# Weights between two bounds need more room, so their first barrier is this multiple of the gap.
FIRST_BOUNDED_BARRIER = 3.0
# The barrier is not aimed below this share of the gap: one that outruns the gap traps needed weights near zero.
BARRIER_PER_GAP = 5e-4
# Nor is it aimed below this share of the gap that is wanted, which would only worsen the conditioning.
BARRIER_PER_GOAL = 0.045
# A step stops short of a bound by a share equal to the relative gap, kept between this number and its square.
BOUNDARY_MARGIN = 0.01
# In single precision, a smaller pivot than this leaves too few digits for Newton's method.
SINGLE_PRECISION_PIVOT = 0.01
# Conjugate gradients stop after this many steps.
CG_STEPS = 300
# They also stop once the squared residual has fallen by this factor, since three digits of a step are enough.
CG_REDUCTION = 1e-6

# --- Rounds ---

# Early working sets are wrong anyway, so they are solved only to this relative gap.
LOOSEST_ACCURACY = 0.02
# A round need only be solved well below the gap that the entering candidates close: to this share of it.
ACCURACY_PER_GAP = 0.015
# A working set that grew by no more than this share is nearly the last.
FEW_ENTERING = 0.1
# Such a set is solved more accurately, by this factor.
FEW_ENTERING_ACCURACY = 0.05
# This many candidates may enter however small the support is, so a small set may more than double.
LEAST_ENTERING = 32
# This many candidates are considered for each place, so that every local maximum on a grid is among them.
ENTERING_CHOICE = 40
# A set with this many times the free weights that an optimum needs grows only by the share FEW_ENTERING.
GROWTH_CROWD = 1.2
# If a set has this many times those free weights, and nearly all its members are free, the optimum is flat.
FLAT_CROWD = 1.35
# A flat optimum is solved to this accuracy. That costs one more step, and spares the certificate its linear programs.
FLAT_ACCURACY = 5e-12

# --- The crossover ---

# The crossover may lose this share of the tolerance. Half of the tolerance goes to the interior point.
CROSSOVER_SHARE = 0.25
# Polishing stops after this many steps, since plain Newton steps converge at once or not at all.
POLISH_STEPS = 8
# A polishing step is damped if it would take more than this share of the weight below zero.
POLISH_OVERSHOOT = 1e-3
# This many eliminations are gathered into one matrix product.
PIVOT_PANEL = 64
# The reduction forms this many groups for each feature. More groups shrink a set faster, but each round costs more.
GROUPS_PER_RANK = 1.8
# A large set that is within Caratheodory's bound is reduced only if it would shrink to this share of its size.
WORTH_REDUCING = 0.6
# The reduction takes about `REDUCTION_WORK * points * rank^2` flops.
REDUCTION_WORK = 2
# A crossover of no more flops than this, about a tenth of a second, is made even past the deadline.
GRACE_WORK = 3e9

# --- Low rank ---

# With fewer points than this, dense linear algebra is as quick as using a low rank.
LOW_RANK_POINTS = 400
# Woodbury's identity saves work only with this many points for each unit of rank.
POINTS_TO_SAVE = 2.0
# The first working set has this many points for each unit of rank, enough to see every local maximum of the
# sensitivity.
POINTS_PER_RANK = 4
# Near-optimal candidates abound in low rank, and multiplicative steps sort them out more cheaply than Newton's. So
# they first get the time of this many Newton steps.
LOW_RANK_PATIENCE = 4
# The rank that guides the start need only be rough, so it is found to this squared residual.
RANK_RESIDUAL = 1e-4
# The Hessian's range is found to this squared residual. A coarser Hessian costs more steps than it saves work.
HESSIAN_RESIDUAL = 1e-6

# --- Multiplicative steps on all candidates ---

# These steps need a larger support than this. With a smaller one, either method's time is mostly the cost of calls.
FIRST_ORDER_POINTS = 250
# A solve is taken to need this many Newton steps when its work is compared with that of multiplicative steps.
TYPICAL_STEPS = 30
# Multiplicative steps are tried if Newton's method would cost at least this many of them.
LEAST_BUDGET = 40
# They go on only while they promise to finish within at most this many more.
MOST_BUDGET = 100
# This many steps are taken before their rate is judged.
TRIAL_STEPS = 5
# Sensitivities in single precision count as equal if their relative difference is within this.
SAME_SENSITIVITY = 1e-5
# Below this epsilon, the steps go on in double precision.
SINGLE_PRECISION_EPSILON = 1e-4

# --- Limits ---

# The first penalty is this many times the value: above nearly any multiplier, yet not dwarfing the criterion.
FIRST_PENALTY = 300
# Beside the points at their upper bounds, the first working set has this share of the support expected without them.
FREE_SHARE = 0.7
# The members' upper bounds add up to at least this many times the free runs.
SPARE_WIDTH = 1.2
# No cost falls below this share of the mean, since rough multipliers may make a candidate seem to cost nothing.
LEAST_COST = 0.02
# A step changes the costs by at most this relative amount. Larger changes oscillate, since the weights have momentum.
LONGEST_DUAL_STEP = 0.45

# --- Regression ---

# At least this many features may enter in one round.
FIRST_FEATURES = 100
# Features whose sensitivity is within this distance of 1 may enter, and stay.
NEARLY_VIOLATING = 0.02
# An entering feature gets this share of the weight that it would get if it entered alone.
ENTERING_SHARE = 0.3
# Newton steps take over once the violating features are no more than this share of the members.
FEW_VIOLATING = 0.3
