"""95% intervals. The instances of one problem are alike, so the problem is the unit that is sampled."""

import numpy as np
from scipy.stats import norm

TAIL, RESAMPLES = 0.025, 2000


def _problems(cases):
    """For each problem, the indices of its runs."""
    labels = [(case.problem.name, case.problem.dimension) for case in cases]
    return [[index for index, each in enumerate(labels) if each == label] for label in dict.fromkeys(labels)]


def share(cases, met):
    """The mean over problems of the share of their runs that `met` marks, with Wilson's interval."""
    shares = [np.mean(np.asarray(met)[runs]) for runs in _problems(cases)]
    mean, weight = np.mean(shares), norm.isf(TAIL) ** 2 / len(shares)
    reach = np.sqrt(weight * mean * (1 - mean) + weight**2 / 4)
    return mean, *np.clip((mean + weight / 2 + np.array([-reach, reach])) / (1 + weight), 0, 1)


def bootstrap(cases, statistic):
    """`statistic(indices of runs)` on all runs, with its percentile interval over resampled problems."""
    problems = _problems(cases)
    draws = np.random.default_rng(0).integers(len(problems), size=(RESAMPLES, len(problems)))
    values = [statistic([run for each in draw for run in problems[each]]) for draw in draws]
    # No interpolation, since values may be infinite.
    return statistic(list(range(len(cases)))), *np.quantile(values, [TAIL, 1 - TAIL], method="nearest")
