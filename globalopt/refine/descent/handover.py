"""How a method that relies on derivatives goes on where they mislead it."""

from dataclasses import replace

import numpy as np

from .. import known
from ..base import Refiner, Steps, Stop
from ..trust.refiner import TrustRegion

# In units of the scales: wide enough to step over a kink, and as fine as the test of convergence probes.
_RADIUS, _TOLERANCE = 0.05, 1e-7


def go_on_without_derivatives(refiner: Refiner, stop: Stop) -> Steps[Stop]:
    """Takes the steps of the trust region from the current iterate, and ends as that does.

    They are taken one at a time and with a fixed seed, since a resume must be able to replay them.
    """
    task, start = refiner.task, refiner.path_so_far[-1]
    alone = replace(task, start=start.x, rng=np.random.default_rng(0), budget=10**9, known_optima=())
    scale = 1.0 if task.scales is None else float(task.scales[task.space.continuous].min())
    trust = TrustRegion(alone, radius=_RADIUS * scale, tolerance=_TOLERANCE * scale)
    trust.tell(replace(known.own(start), request=None))
    outcomes = {start.x.tobytes(): start}
    while (request := trust.ask()) is not None:
        outcome = yield from refiner.evaluate(request.x)
        outcomes[request.x.tobytes()] = outcome
        trust.tell(replace(known.own(outcome), x=request.x, request=request))
        if (centre := outcomes[trust.optima[0].x.tobytes()]).rank < refiner.path_so_far[-1].rank:
            refiner.conclude(centre)
    (end,) = trust.optima
    if not end.converged and not outcomes[end.x.tobytes()].feasible:
        return stop
    refiner.conclude(outcomes[end.x.tobytes()], end.multipliers, end.kkt_residual)
    return Stop(end.reason, end.converged)
