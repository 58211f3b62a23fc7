"""The numbers that tune the trust region.

Those that give no origin of their own are empirical, and which problem decided each was not recorded. Judge a
change on the problems that `auto` is tuned on: BBOB instances from 101 up, and the classic and CEC problems
(`--tuning` in docs/benchmarks/search.md). Lengths are in the unit box unless radii are named; n is the dimension.
"""

import numpy as np

# The radius. Most steps explore, so it shrinks more slowly than in a textbook trust region.
GOOD_RATIO, GROWTH = 0.5, 1.6  # a step that gains this share of the predicted decrease grows by this factor
LEAST_KEPT = 0.9  # of the radius, after a step that succeeds; also the least length that a setback counts
SHRINK_RATE, SHRINK_POWER = 0.5, 0.7  # a setback shrinks it by exp(-rate / n^power)
PENDING_POWER = 0.3  # with p pending points, the logarithm of that is divided by (1 + p)^power
STEP_MULTIPLE, FASTEST_SHRINK = 10, 0.2  # it follows short steps down to this multiple of them, at this rate
REPEAT_SHRINK = 0.3  # after a step to a point that is already evaluated
RESTART_RADIUS = 0.05  # along each variable after a stall, in units of the scales
MIN_RADIUS = 1e-14  # about a hundred rounding errors of a coordinate

# The shape: how fast it follows the model's curvatures, follows its likelihood, and returns to a ball.
CURVATURE_RATE, LIKELIHOOD_RATE, RELAXATION_RATE = 0.3, 0.4, 0.1
RELAXATION_WIDTH = 0.3  # the logarithm of the aspect ratio at which that return reaches its full speed
LEAST_CURVATURE = 0.01  # of the largest, in one update
MAX_ASPECT = 1e5

# The points in a model.
POINTS_PER_COEFFICIENT = 1.5  # of a full quadratic
MAX_POINTS, POINTS_PER_VARIABLE = 120, 2.5  # the larger of the two limits holds
LEAST_SPACING = 0.1  # in radii, between the points taken over from earlier work
SPARE_CONSTRAINTS = 40  # modelled beyond one for each variable
CONSTRAINT_REACH = 4.0  # in radii: how near an inequality's zero must be for it to be modelled

# The model's prior. Its parts are a plane, a round bowl, a quadratic, a separable quadratic, a cubic, a quartic,
# a spline, noise in proportion to the change, and constant noise.
PRIOR_SHARES = np.array([1.0, 0.3, 0.15, 0.1, 0.01, 0.003, 0.01, 3e-4, 1e-5])
PRIOR_WEIGHT = 0.5  # counted in data points
MAX_RELATIVE_NOISE = 0.05  # it explains any data, and with more room it keeps a quadratic from being learnt
# A constraint's warp bends no sooner than at this multiple of its distance from the limit, which it then moves by 4%.
# It is tried only where changes reach so many times as far.
KNEE_LEVELS, LEAST_TAIL = 2.0, 10.0
FIRST_FIT_ROUNDS = 5  # of the fixed-point rule; later fits start from the last

# The subproblem, in which each response changes by about 1 over a unit step.
EXPLORATION, PARALLEL_EXPLORATION = 1.0, 3.0  # standard deviations; the second if the step is already pending
SAME_STEP = 0.1  # of its length: how near a pending point a step counts as that point
ELASTIC_PENALTY = 300.0  # on the violation of the modelled constraints
CONSTRAINT_MARGIN = 0.3  # standard deviations by which a step keeps inside an inequality
MAX_CONSTRAINT_WEIGHT = 3.0  # of a constraint's standard deviation in the Lagrangian's
PENALTY_FACTOR, LEAST_PENALTY = 2, 0.1  # an exact penalty must exceed the sum of the multipliers
SMALL_DECREASE, MAGNIFICATION = 0.01, 100.0  # below the first, it is solved again, magnified by the second

# Progress and its end.
FADING = 0.7  # of the recent step length and predicted decrease, at each step
PATIENCE, PATIENCE_PER_VARIABLE = 20, 6  # setbacks in a row
TINY_SETBACKS = 2  # steps shorter than the tolerance that gain nothing
KINK_GAIN = 1e4  # at a kink, the negligible decreases that a restart must gain to be worth another
MULTIPLIER_ACCURACY = 0.02  # the relative error in slope, and KKT residual, up to which multipliers are given
BOUND_PROBE = 0.01  # a step back from a bound
SPARE_WORKERS = 14  # that it keeps busy beyond two for each variable

# Failed simulations.
START_TRIES, START_REACH, START_GROWTH = 60, 0.02, 1.6  # around a start that fails, as in the other refiners
FAILURE_REACH = 8.0  # in radii: the failures that count
FAILURE_SHRINK, SHRINKING_FAILURE_RATE = 0.8, 0.5  # of the radius, once this share of recent steps fails

# Integers with no more levels than this are left to the global search, as choices are.
FEW_LEVELS = 4
