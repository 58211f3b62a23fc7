"""The numbers that tune the screening refiner. Lengths are in the unit box.

"Tuned" means chosen in 30 variables, on the functions of `benchmarks.many_variables --tuning` and on noisy and
rippled ones. Numbers with no origin given are first guesses that were kept.
"""

MIN_VARIABLES = (
    25  # for `auto` to use it: at 30 the trust region was behind Py-BOBYQA; fewer were not compared
)

# The differences.
COARSE_STEP = 0.1  # BOBYQA's customary first radius: it steps over rounding, noise and ripples
FINE_STEP = 2e-6  # its square stands clear of a double's rounding, and its cube does not
SHORTEST_STEP = 1e-9  # a thousand times the distance at which two points count as one
AGREEMENT = 4.0  # the factor by which the curvatures over those two steps may differ on a smooth objective
SIGNIFICANT = 4.0  # standard deviations of the noise, for a change to count
CORRECTED_STEP = 4.0  # so much longer is the best step in noise once the curvature is corrected for; tuned
STEP_SHARE = 0.1  # of the last move, for coarse differences; tuned
BOUND_CHECKS = 4  # a variable that a bound holds is measured for one gradient in so many; not tuned

# The variables that matter.
NEGLIGIBLE = 0.01  # the share of the total effect that the held variables may have together
LEAST_HELD = 2  # for each active variable; with fewer, all are active
FEW = 10  # so many go to the trust region, whose models then hold a full quadratic
HELD_TOLERANCE = 1e-4  # the step at which they are done, with constraints: the others will move them again
GAIN_FACTOR = 10.0  # the trust region may still gain this many predicted decreases, as in `auto`

# The steps.
REACH = 0.1  # the distance that a variable is expected to move while its curvature is unknown
LONGEST_MOVE = 0.5  # of one variable, by its own curvature: from the centre to a bound
MEMORY = 100  # pairs of steps and changes of the gradient; bounds the overhead only
STEP_COST = 5  # simulations: four in the plane and one along the line
LINE_TRIALS = 6  # at most, in a line search
LINE_GAIN = (
    0.2  # it goes on while a trial promises this share of the mean gain of a simulation; 0.02 to 1 do as well
)
SHORTEN, LENGTHEN = 0.1, 4.0  # the customary safeguards of an interpolated step
