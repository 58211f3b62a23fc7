"""Tells each simulation which evaluations' files are still wanted."""

from collections.abc import Collection
from pathlib import Path

from ..results.ledger import Ledger
from ..simulation.problem import Problem

_CONTENDERS = 25  # evaluations whose folders are kept while a noisy study runs


def tidy(problem: Problem, folder: Path, ledger: Ledger, in_use: Collection[int], ended: bool) -> None:
    """In noise the best design is known only at the end, and is most likely among the latest."""
    best = ledger.best
    if denoised := ledger.denoised(quick=not ended):
        best = next((each for each in ledger.evaluations if each.number == denoised.best.number), best)
        in_use = in_use if ended else {*in_use, *(each.number for each in ledger.evaluations[-_CONTENDERS:])}
    if problem.simulation._keeps_front:
        in_use = {*in_use, *(each.number for each in ledger.front.members)}
    for fidelity, by_condition in problem._variants.items():
        own = (
            [each for each in ledger.stand_ins if each.fidelity == fidelity]
            if fidelity
            else ledger.evaluations
        )
        next(iter(by_condition.values())).tidy(folder, own, best, in_use)
