"""The forecaster's settings, each with its reason. Everything else is estimated from the log.

A spread is a standard deviation on a response's link scale, as a multiple of its `unit`. For
runtime and memory the unit is 1 and the scale is the logarithm, so 0.1 means about 10%.
"""

# Priors. Each estimated spread starts from its prior, which counts as this many observations:
# enough to keep two values that agree by luck from passing for certainty.
PRIOR_COUNT = 2.0
KIND_SD = 1.5  # kinds differ a hundredfold
NODE_SD = 0.5  # nodes differ a few times over
PAIR_SD = 0.15  # a node suits one kind somewhat better than another
NOISE_SD = 0.3  # two runs on a busy machine, or two inputs of one size
LEAST_NOISE_SD = 0.003  # a clock's rounding can make all runs equal, and their noise seem to be 0
HELD_OUT = 0.2  # the share of the records on which forecasts are tried; the usual split

# Priors of the size curves: values, each with its weight.
POWER_SDS = ((0.07, 0.85), (0.6, 0.15))  # around a power of 1: work is mostly in step with size
DEPARTURE_SDS = ((0.07, 0.5), (0.25, 0.35), (0.8, 0.15))  # from overhead plus power
INPUT_SDS = ((0.015, 0.2), (0.04, 0.25), (0.1, 0.25), (0.25, 0.2), (0.7, 0.1))  # at equal size
DEPARTURE_SPAN = 3.0  # in log size: a departure changes slowly, over a factor of 20
CEILING_CHANCE = {"seconds": 0.05, "throughput": 0.05, "memory_bytes": 0.8}  # programs cap memory

# Beyond the log, where nothing can be estimated.
SLOPE_SD, UNSEEN_SLOPE_SD = 0.15, 0.4  # past a predictor's range, with and without a fitted slope
SCORE_POWER_SD, SCORE_RESIDUAL_SD = 0.5, 0.15  # runtime is roughly inverse to benchmark scores
READING_MARGIN = 0.5  # a line through a node's readings is followed half their range further

# Tasks that share a node.
LEAST_CO_RUNNER_RANGE = 0.5  # a slope from a smaller range would be wild at one neighbour more
EARLY_SHARE = 0.5  # of its expected runtime, which nearly every task outlasts
# For each factor of e in the tasks on a node, past the log's range. On ARM and x86 boards, log
# runtimes beside one neighbour lie about 0.35 from those alone, and on a Pi 4 beside three, 0.55.
CO_RUNNER_SD = 0.4

# Change over time. The unit of time is the batch.
DRIFT_RATIOS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 4.0)  # to the noise: none, to a random walk
DRIFT_MEMORY = 100  # the speed of drift is a weak signal, so it needs a long window
NOISE_MEMORY = 30  # a variance to about 25%, and still following calm and rough periods
TAIL_MEMORY = 60  # long enough to hold a few of the errors that come once in twenty
TAIL_PRIOR_COUNT = 30  # errors, before the log's own tails count as much as the normal's
TAIL_SPAN = 1.0  # in log level: a stall that multiplies a short task is nothing to a long one
TAIL_OWN_SHARE = 0.8  # a node's outliers are mostly its own, but any node may get them
DEGREES_OF_FREEDOM = 3  # of the filters' Student t: the heaviest tails that have a variance
OUTLIER = 3.0  # standard deviations; the usual limit of a control chart
CUSUM_SLACK, CUSUM_LIMIT = 0.75, 6.0  # three outliers in a row are a step; two often pass
UNUSUAL_STEP = 2.0  # times the size of recent steps; a smaller one is put down to the noise
SHOCK_SHARE = 0.2  # of the noise's variance: the first guess at what a batch's tasks share

# The track record.
RECORD_WINDOW = 40  # outcomes from which the forecast's bias and spread are judged
RECORD_EVIDENCE = 2.0  # standard errors: a smaller bias is taken for chance
RECORD_GAIN = 0.03  # how far a miss moves later promises; see `track_record.py`
HAZARD_GAIN = 0.7  # in log odds: a hazard that no plan expected doubles its odds in later ones
HAZARD_SHIFTS = (-1.0, 4.0)  # the limits of that correction; a run of luck must not end all care
REPLAYED_BATCHES = 60  # that seed the record: three misses' worth at a risk of 5%

# Failures.
FAILURE_MEMORY = 4000  # records: failures are rare, so a rate needs a long window

# Limits on time and memory.
MOST_BATCHES = 500  # that a fit steps through; older ones have little weight left
MOST_ERRORS = 6000  # kept for the tails
MOST_FAILURES = 200  # whose costs are kept
MOST_NAMES = 1000  # of kinds, and of nodes; more are probably ids
MOST_TASKS = 2000  # repeated tasks, each of which costs an intercept
MOST_SLOPES, MOST_CURVED_PAIRS = 500, 150  # columns of the regression
