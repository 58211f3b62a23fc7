"""Runs the refiners' test of convergence inside a block, where a probe needs no factorization of its own."""

from collections.abc import Sequence

import numpy as np

from globalopt.plugin import Matrix, SimulationError, Vector
from globalopt.plugin.methods import Frame, Outcome, Steps, convergence

from .line_search import ROUNDING, Candidate
from .system import Iterate


def judge(
    here: Iterate, hessian: Matrix, path: Sequence[Vector], precision: float
) -> tuple[convergence.Verdict, Candidate | None]:
    """The verdict on a converged iterate, and the better design that it may have found."""
    encoding = here.place.scoring.encoding
    frame = Frame(encoding.space, np.array([axis.scale for axis in encoding.axes]))
    if not frame.dimension:
        return convergence.Verdict(convergence.NO_ROOM), None
    trials: dict[bytes, Candidate] = {}

    def evaluate(points: list[Vector]) -> Steps[Sequence[Outcome]]:
        yield from ()  # nothing is asked of the coordinator
        return [probe(x) for x in points]

    def probe(x: Vector) -> Outcome:
        place = here.place.moved(x - here.place.x)
        try:
            place.check()
            state, error = here.chord(place, here.state)
            if not error <= ROUNDING * np.linalg.norm(state):
                state = place.solve(here.state)
        except SimulationError:
            return Outcome(place.x)
        outcome = place.outcome(state)
        trials[outcome.x.tobytes()] = Candidate(place, state, outcome, 1.0)
        return outcome if np.isfinite(outcome.values).all() else Outcome(place.x)

    # As the probes are, so that the solver's tolerance does not pass for a slope.
    base = here.place.outcome(here.chord(here.place, here.state)[0])
    in_frame = frame.basis.T @ hessian @ frame.basis
    steps = convergence.judge(
        frame, evaluate, base, here.point.jacobian, hessian=in_frame, path=path, precision=precision
    )
    try:
        next(steps)
    except StopIteration as end:
        verdict: convergence.Verdict = end.value
    return verdict, trials[verdict.better.x.tobytes()] if verdict.better else None
