"""The default method."""

from ..refine.sqp import SQP
from ..strategy import Task
from .ego import ExpectedImprovement
from .hybrid import Hybrid

__all__ = ["Auto"]


class Auto(Hybrid):
    """Expected improvement, with refiners."""

    def __init__(self, task: Task) -> None:
        super().__init__(task, ExpectedImprovement, SQP)
