"""The Newton method's tuning numbers. They affect only speed: the certificate decides when a design is done."""

# Sizes
CHEAP_POINTS = 175  # below this, a Newton step costs little more than a multiplicative one
DENSE_POINTS = 3000  # above this, the Hessian is never formed
SINGLE_PRECISION_POINTS = 110  # from here, factoring in single precision repays the conversions
SUPPORT_SHARE, SUPPORT_MARGIN = 0.85, 35  # random rows use about this share of Caratheodory's bound, plus a few
FEW_TARGETS_START = 32  # with few targets the support is small, whatever the dimension

# The pool
POOL_LEAST = 2800  # pricing fewer rows saves nothing over the cost of a call
POOL_PER_MEMBER = 6  # enough neighbours that most rounds need no pass
POOL_FRACTION, POOL_ENTRIES = 80, 2**22  # a pool is priced far faster than A, and fits in 32 MB
WHOLE_POOL_ENTRIES = 2**19  # a smaller A is its own pool
NOT_WORTH_SAMPLING = 1.5  # a set within this factor of the size wanted is taken whole
EARLY_PASS_EPSILON = 0.03  # a pool chosen from rough prices is solved only this far before it is renewed
LAST_PASS_GAP = 0.3  # after a pass with a smaller gap, the next is likely the last, so it purifies first

# The start
ANCHOR_CHOICE = 4  # with a definite prior any rows serve as anchors, so only this many a dimension are tried
SPARSE_START = 4  # a warm start with up to this many times the expected support becomes the working set
START_PER_MEMBER = 10  # rows thinned out for each point of the first working set
SAMPLE_LEAST, SAMPLE_FRACTION = 860, 18  # rows that give the first rough prices
SAMPLE_STEPS_SMALL, SAMPLE_STEPS_LARGE = 13, 14  # more multiplicative steps pay when Newton steps are dear
SAMPLE_WEIGHT = 0.15  # the share of the weight that the sample's design keeps beside the dearest rows
HALVING_STEPS, LAST_HALVING_STEPS, SETTLING_STEPS = 4, 20, 8  # cheap steps go where the set is small
HALVING_RATIO = 2.7  # a set is halved while it is this many times too large, and then cut to size
SIZE_SLACK = 1.1  # a set this near its size is not resampled
CROWDING_MARGIN = 1.4  # the support is guessed at this many times the weights' perplexity
START_MOMENTUM, MOMENTUM_SETBACK = 0.75, 1.02  # it about triples the pace, and may overshoot a little
SHARED_STEP_WORK = 2e7  # smaller steps are not worth cutting into tiles
DAMPED_TARGETS = 3  # with fewer targets than this, exponents above 1/2 oscillate
LEAST_SHARE = 1e-6  # of an even weight: keeps M regular in single precision

# The interior point
MAX_STEPS, PATIENT_STEPS, MAX_HALVINGS = 60, 8, 30  # a solve takes about ten steps unless rounding stops it
STALLED_BARRIER = 1e-9  # below this share of the price, a lack of progress is due to rounding
FIRST_BARRIER = 0.2  # of the gap: a warm start keeps most of its progress
BARRIER_PER_GAP = 5e-4  # a barrier that outruns the gap traps needed weights near zero
BARRIER_PER_ACCURACY = 0.045  # and one far below the accuracy wanted only worsens the conditioning
WALL_MARGINS = 1e-4, 0.01  # a step stops short of a wall by the relative gap, within these limits
SUFFICIENT_DESCENT = 1e-3  # Armijo's constant
LEAST_DUAL = 1e-3  # of its central value: keeps the system definite
LEAST_CURVATURE = 1e-3  # of the mean price, when a warm start is centred
UNDERPRICED, UNDERPRICED_WEIGHT = 2, 0.1  # the quadratic model lifts such points too slowly, so they start higher
SINGLE_PRECISION_PIVOT = 0.01  # a smaller pivot leaves too few digits for Newton's method
DAMPINGS = 1e-14, 1e-10, 1e-6  # tried in turn until the Hessian factors
CG_STEPS, CG_REDUCTION = 300, 1e-6  # three digits of a step are enough

# How sharply each round is solved
FINEST = 1e-14  # the rounding error of a price
FIRST_ACCURACY, LOOSEST_ACCURACY = 0.02, 0.03  # early working sets are wrong anyway
ACCURACY_PER_GAP = 0.015  # a round need only be solved well below the gap that its arrivals leave
FEW_ARRIVALS, FEW_ARRIVALS_SHARPENING = 0.1, 0.03  # a set that hardly changed is nearly the last
SHARPENING, LAST_RESORT = 100, 1000  # when purifying loses too much, sharpen by the first factor, up to the second
OWN_GAP_SLACK = 1e-3  # a pool whose gap is the working set's, to this, holds nothing more
REAL_DESCENT = 1e-4  # times epsilon squared: far less than a true step gains
REAL_IMPROVEMENT = 0.9  # of epsilon, between certified rounds
NOISE_GAP = 1e-12  # arrivals at a smaller relative gap are rounding errors
PATIENT_ROUNDS, PATIENT_SCORES = 8, 3  # without progress, before the method gives up

# The exchange
ARRIVALS_LEAST = 32  # small sets may more than double
ARRIVAL_CHOICE = 40  # rows considered for each place, so that every peak of a grid is among them
REDUCE_FROM, REDUCE_SHARE = 300, 0.9  # an active set this large, and this near its bound, holds redundant points
IDLE_ACTIVITY, IDLE_DISCOUNT = 0.55, 0.07  # a point leaves if it is this inactive and this clearly overpriced
MOST_DEPARTURES = 2  # then a point stays for good, which rules out cycling

# Purifying
ACTIVITY_CUTS = 1.0, 1e-3, 1e-6, 1e-12, 0.0  # tried in turn until dropping the rest costs little enough
PURIFYING_SHARE = 0.25  # of the tolerance; half of it goes to the interior point
POLISH_STEPS, POLISH_SETBACK = 8, 1.01  # plain Newton steps converge at once or not at all
POLISH_ARRIVALS = 20  # one point may join for this many in the support
PIVOT_PANEL = 64  # eliminations gathered into one matrix product
WHOLE_REDUCTION = 400  # up to this many points, one pivoted factor finds the dependent ones
REDUCTION_RESIDUAL = 1e-11  # what is lost of M is the root of this, and polishing restores it
WORTH_REDUCING = 0.6  # within Caratheodory's bound, a large set is reduced only if it shrinks to this share
GROUPS, LAST_GROUPS = 1.8, 2.2  # times the rank: more groups halve the set faster, but each round costs more

# Low rank
LOW_RANK_POINTS = 400  # with fewer, the dense Hessian is as quick
LOW_RANK_RATIO = 2.0  # Woodbury's identity saves work only with this many points for each unit of rank
POINTS_PER_RANK = 4.0  # in the first working set: enough to see every peak of the prices
RANK_SAMPLE, RANK_RESIDUAL = 4096, 1e-4  # the rank that guides the start need only be rough
RANK_SAVING = 2.5  # a rank is of use if it is this many times below the support expected
WHOLE_SPREAD = 1 / 3  # all candidates are taken at once only if multiplicative steps leave weight on this share
WHOLE_PER_RANK = 40  # up to this, one solve on all candidates beats several on working sets
HESSIAN_RESIDUAL = 1e-6  # a coarser Hessian costs more steps than it saves work
LOW_RANK_DAMPING, BLOCK_DAMPING = 1e-11, 1e-13  # Woodbury's identity cancels digits as the barrier falls
TYPICAL_CG_STEPS = 60

# Multiplicative steps on all candidates
TYPICAL_STEPS = 30  # Newton steps in a solve, to compare its work with theirs
TRIAL_BUDGET, MOST_BUDGET = 40, 100  # they are tried if Newton's method costs the first number of them
SAME_PRICE, CLASS_STEPS = 1e-5, 400  # prices in single precision that count as equal; the most steps on such classes
TRIAL_STEPS = 5  # before their rate is judged
FLAT_CROWD = 2  # times Caratheodory's bound: weights this spread out would swell the working set as much
FLAT_PATIENCE, MOST_FLAT_STEPS = 4, 400  # they get the time of so many Newton steps on such a set
SINGLE_PRECISION_EPSILON = 1e-4
LEAST_PRICE, FAINTEST_SHARE = 1e-3, 1e-14  # a weight neither falls too fast nor so far that it cannot return
TRIAL_POINTS = 250  # with a smaller support, either method's time is mostly the cost of calls
MULTIPLICATIVE_SHARE = 0.25  # of the tolerance; dropping their idle weights takes more of it

# Time limits
CLOSING_PASSES, READING_WORK = 1.5, 12  # kept back for the certificate; reading an entry costs as many flops
CLOSING_PRODUCTS = 10  # also kept back: flops for each of the n^2 r terms of a product with the prior
STEPS_TO_BEAT_MUL = 3  # times the root of the steps that would fit in the limit
WORTH_STARTING = 30  # in less than the time of this many multiplicative steps, rounds achieve little
REDUCTION_WORK, SKETCH_WORK = 7, 600  # as flops: for each halving and cubed rank, and for each point and rank
MOMENT = 3e9  # flops, about a tenth of a second: a reduction this short is made even past the deadline

# Limits
FIRST_FINE, FINE_GROWTH = 300, 100  # times the value: above nearly any multiplier, yet not dwarfing the criterion
FINE_MARGIN = 30  # times the start's multipliers, which a row with a few huge entries makes large
VIOLATION = 1e-9  # of the rows' spread; settling removes the rest
NEAR_LIMIT = 1e-3  # a row this close to its limit keeps its use while weights settle
SCHUR_DAMPING = 1e-13  # rows may repeat each other, as blocks repeat the total
LEAST_LEVEL = 1e-13  # of the value: candidates that tell nothing still need a scale
LIMITED_FINEST, MOST_LIMITED_ROUNDS = 1e-12, 100
EVEN_START, WALL_CLEARANCE = 0.02, 0.01  # even weights blended into the first start, and, times the accuracy, into each
FIRST_WALLED_BARRIER, FIRST_CAPPED_BARRIER = 0.4, 3.0  # of the gap: the more walls, the more room a start needs
CENTRING_STEPS, MOST_SHIFT = 3, 10.0  # each step moves the price by at most this many times the barrier's gap
BARRIER_OF_GAP = 0.3  # a gap that stalls with the barrier below this share of it is the low-rank Hessian's fault
POINTS_PER_ROW = 2  # in a first working set, so that it can meet the rows
CHARGE_WEIGHT = 0.8  # resampling goes this far from a weight towards what the limits charge for it
POINTS_PER_CAP, FREE_SHARE = 2.2, 0.7  # a first working set, for each full cap and each point expected without caps
ROOM_WANTED, ROOM_MARGIN = 1.2, 1.5  # times the spare runs: a first set with less room gains this much more
ROOM_KEPT = 1.05  # and no later one has less
FIRST_RENEWAL, RENEWAL = 0.15, 0.05  # the multipliers date a pool, so passes come at this epsilon and each such fall
LIMITED_SHARPENING = 0.1  # after few arrivals; a full solve would be wasted if the next pass brings more
LIMITED_CROWD, LEAST_GROWTH = 1.2, 0.1  # past this many times Caratheodory's bound, a set grows only by this share
FLAT_SHARE, FLAT_POINTS = 0.98, 1.35  # free weights at a flat optimum: of the set, and times Caratheodory's bound
FLAT_ACCURACY = 5e-12  # there it costs a step more, and spares the certificate its linear programs
LIMITED_LOW_RANK_POINTS, LIMITED_LOW_RANK_RATIO = 200, 3.0  # as LOW_RANK_POINTS and _RATIO, for sets that caps enlarge

# Multiplicative steps within limits
LEAST_CHARGE = 0.02  # of the mean price: rough rates may make a candidate look free
CAPPED_GIVE = 0.05  # a capped weight ignores the rates, but the system must stay regular when all are capped
REFILL_STEPS, MOST_REFILL = 2, 3.0  # Newton steps on the common pace, and the largest factor in one
RATE_DAMPING = 1e-4  # rows may repeat each other
MOST_RATE_STEP, RATE_GAIN = 0.45, 0.5  # larger changes in the charges oscillate, since the weights have momentum
MOST_GROWTH = 2.0  # of the logarithm of one weight in a correction
FREE_BELOW = 0.9  # of its cap: such a weight counts as free
MOST_RATE = 1e5  # of the mean price: rates that run away mean that these candidates cannot meet the limits

# Regression
FIRST_FEATURES, FEATURE_GROWTH = 100, 1.5  # arrivals at first, and then for each member
SLAB_WORK, LEAST_SLAB = 400_000, 64  # BLAS makes a product of so few terms without repacking X
FIT_ACCURACY = 0.01  # of tol: one more interior step is cheaper than another round after idle features are dropped
NEARLY_DEAR = 0.02  # features this near the toll join too, since the next solve may need them
NEW_FEATURE_SHARE = 0.3  # of the weight that a feature would get if it came alone
ROUGH_ROUNDS, ROUGH_STEPS = 15, 14  # multiplicative steps find the support cheaply
ROUGH_KEEP = 0.97  # a feature stays if its price without it would be this near the toll
FEW_DEAR = 0.3  # of the members: with fewer features underpriced, the interior point takes over
SPAN_SHARE = 0.9  # with fewer features than this share of the samples, work in their span
PURIFYING_WORK = 20  # flops for each point and squared dimension, before any reduction
