"""What a study has found."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from ..problem.formulation import Formulation, members
from .evaluation import Evaluation, LocalOptimum, in_order
from .export import table
from .front import Hypervolume, hypervolume
from .ledger import Ledger
from .ranges import ranges
from .reason import RUNNING as RUNNING
from .reason import with_caveats

if TYPE_CHECKING:
    import pandas

    from .sensitivity.analysis import Sensitivities
    from .sobol import SobolAnalysis, SobolIndices

MAX_INDEXED = 40  # responses whose Sobol indices a summary or a report gives


@dataclass(frozen=True, eq=False)
class Result:
    """What a study found.

    Attributes
    ----------
    reason : str
        Why the run ended.
    best : Evaluation or None
        The best feasible evaluation or, if none is feasible, the one with the least violation. In noise, a model
        of all evaluations chooses it and estimates its responses, and it has an `uncertainty`. With several
        objectives it is the front's best compromise: the nearest to the ideal point, with each scaled by its range.
    front : sequence of Evaluation
        The feasible evaluations that no other beats in every objective, from best to worst in the first. With one
        objective it holds `best`, if that is feasible.
    success : bool
        Whether `best` is feasible. With no objective there is no `best`: whether any simulation succeeded.
    baseline : Evaluation or None
        The start design.
    optima : sequence of LocalOptimum
        The distinct ones, best first.
    evaluations : sequence of Evaluation
        In order of finishing, over all resumes.
    budget, failed, gradients : int
        The simulations allowed, those that failed, and the gradients computed.
    outputs : sequence of pathlib.Path
        Files that the simulation wrote about the best design.
    earlier : sequence of Evaluation
        Those of the warm start. They are in no count, and one is the best only once this study has simulated it.
    stand_ins : sequence of Evaluation
        Those of the cheaper fidelities. They are not among `evaluations`, and never the best.
    spent : float
        How much of the budget is used: one for each true simulation at each condition, and a stand-in's cost.
    folder : pathlib.Path or None
        The results folder.
    uncounted : sequence of Evaluation
        Simulations that cost no budget. Their `phase` is "control", "outage" or "retried".
    """

    reason: str
    best: Evaluation | None
    baseline: Evaluation | None
    optima: Sequence[LocalOptimum] = field(repr=False)
    evaluations: Sequence[Evaluation] = field(repr=False)
    budget: int
    formulation: Formulation = field(repr=False)
    outputs: Sequence[Path] = ()
    earlier: Sequence[Evaluation] = field(default=(), repr=False)
    starts: Sequence[float] = field(default=(), repr=False)  # of each run, in seconds since the epoch
    uncounted: Sequence[Evaluation] = field(default=(), repr=False)
    front: Sequence[Evaluation] = field(default=(), repr=False)
    stand_ins: Sequence[Evaluation] = field(default=(), repr=False)
    spent: float = field(default=0, repr=False)
    folder: Path | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, ledger: Ledger, optima: Sequence[LocalOptimum], reason: str, budget: int, quick: bool = False
    ) -> "Result":
        """Builds the result of a run.

        Parameters
        ----------
        ledger : Ledger
            The run's evaluations.
        optima : sequence of LocalOptimum
            Their multipliers are estimated again from the evaluations.
        reason : str
        budget : int
        quick : bool
            Leaves the multipliers out.

        Returns
        -------
        Result
        """
        optima = [each for each in optima if ledger.is_own(each.evaluation)]
        several, explores = ledger.formulation.several, ledger.formulation.explores
        reason = with_caveats(reason, ledger, optima, quick)
        if denoised := ledger.denoised(quick):
            optima = denoised.optima(optima)
        if optima and ledger.scoring:
            from .sensitivity.multipliers import with_multipliers, without_multipliers  # loads SciPy

            known = (ledger.formulation, ledger.scoring, ledger.own)
            optima = without_multipliers(optima) if quick else with_multipliers(optima, *known)
        best = None if explores else denoised.best if denoised else ledger.best
        front = ledger.front.members if several else [best] if best and best.feasible else []
        if smoothed := ledger.denoised_front(quick):
            best, front = smoothed.best, smoothed.front
        front = sorted(front, key=lambda each: ledger.formulation.objective.sign * each.objectives[0])
        return cls(
            reason,
            best,
            ledger.baseline,
            optima,
            ledger.evaluations,
            budget,
            ledger.formulation,
            earlier=ledger.earlier,
            starts=ledger.starts,
            uncounted=ledger.uncounted,
            front=front,
            stand_ins=ledger.stand_ins,
            spent=ledger.costs.spent,
            folder=ledger.folder,
        )

    @property
    def success(self) -> bool:
        if self.formulation.explores:
            return self.failed < len(self.evaluations)
        return self.best is not None and self.best.feasible

    @property
    def failed(self) -> int:
        return sum(evaluation.failed for evaluation in self.evaluations)

    @property
    def gradients(self) -> int:
        at_earlier = sum(evaluation.gradient_timing is not None for evaluation in self.earlier)
        return at_earlier + sum(evaluation.differentiated for evaluation in self.evaluations)

    @property
    def _recorded(self) -> list[Evaluation]:
        return [*self.earlier, *in_order(self.evaluations, self.stand_ins)]

    @cached_property
    def sensitivities(self) -> "Sensitivities | None":
        """The limits, multipliers and derivatives at the best design, or None if there is none.

        It is None with several objectives too, since a compromise is the optimum of none of them.
        """
        from .sensitivity.analysis import Sensitivities

        if self.best is None or self.formulation.several:
            return None
        reference = self.baseline if self.baseline and not self.baseline.failed else self.best
        known = [*self.earlier, *self.evaluations]
        return Sensitivities(self.formulation, known, self.best, reference, self.optima)

    def hypervolume(self, reference: Mapping[str, float] | None = None) -> Hypervolume | None:
        """Measures the front of a study with several objectives.

        Parameters
        ----------
        reference : mapping, optional
            The worst value of interest of each objective. By default that on the front, plus a tenth of its range.
            Values of two studies compare only if they have the same one.

        Returns
        -------
        Hypervolume or None
            Its `value`, `reference` and `history`. None while no design is feasible.
        """
        if not self.formulation.several:
            raise InputError("a hypervolume needs several objectives, and this study has not.")
        return hypervolume(self.formulation, self.front, self.evaluations, reference) if self.front else None

    def sobol_indices(self, *responses: str) -> dict[str, "SobolIndices"]:
        """Splits the variance of responses among the variables, from the evaluations of a sampling plan.

        Parameters
        ----------
        *responses : str
            By default all that vary. An array's name stands for its elements.

        Returns
        -------
        dict
            By response: its `first` and `total` indices by variable, each a `value` with a 95% interval from `low`
            to `high`; the `unexplained` share of its variance; and `notes`.

        Raises
        ------
        InputError
            If the evaluations cannot give them, with the cause.

        Examples
        --------
        >>> from globalopt import Problem, Study
        >>> problem = Problem(lambda design: {"f": design["a"] + 2 * design["b"]}, {"a": (0, 1), "b": (0, 1)})
        >>> result = Study(problem, method="sobol", budget=32, seed=0).run()
        >>> round(result.sobol_indices()["f"].total["b"].value, 3)
        0.8
        """
        analysis, known = self._sobol, ranges(self.evaluations)
        for name in responses:
            if not isinstance(name, str):
                raise InputError(f'Give each name by itself, as sobol_indices("cd", "cl"), not {name!r}.')
            if not members(name, known):
                raise InputError(f'there is no response "{name}". {suggestion(name, known, "There are")}')
        named = {each: analysis.of(each) for name in responses for each in members(name, known)}
        return named or analysis.of_all(known)

    @cached_property
    def _sobol(self) -> "SobolAnalysis":
        from .sobol import SobolAnalysis  # loads SciPy

        return SobolAnalysis(self.formulation, self.evaluations)

    def _first_indices(self, most: int = MAX_INDEXED) -> tuple[dict[str, "SobolIndices"], str]:
        """Those of the first responses, for a summary; and why there are no others."""
        try:
            found = self._sobol.of_all(known := ranges(self.evaluations), most)
        except InputError as error:
            return {}, str(error)
        left = [name for name in known if name not in found]
        constant = [name for name in left if known[name].min == known[name].max]
        kinds = {
            "Constant": constant,
            "Not shown, for lack of room or of values": sorted({*left} - {*constant}),
        }
        return found, " ".join(f"{kind}: {_listed(names)}." for kind, names in kinds.items() if names)

    def table(self) -> "pandas.DataFrame":
        """Lists the evaluations, those of the warm start first.

        Returns
        -------
        pandas.DataFrame
            A row for each, with the columns of `globalopt export`.
        """
        import pandas

        names = [variable.name for variable in self.formulation.variables]
        header, rows = table(self._recorded, names, self.front if self.formulation.several else None)
        return pandas.DataFrame(list(rows), columns=header).set_index(header[0])

    def _repr_html_(self) -> str:
        # The report is a layer above, so it is found as a plug-in is.
        from importlib.metadata import entry_points

        return str(entry_points(group="globalopt.views")["notebook"].load()(self))

    def summary(self) -> dict[str, Any]:
        """Summarizes the run.

        Returns
        -------
        dict
            JSON values: what `globalopt run --json` prints.
        """
        return {
            "evaluations": len(self.evaluations),
            "gradients": self.gradients,
            "failed": self.failed,
            "earlier": len(self.earlier),
            "uncounted": dict(Counter(each.phase for each in self.uncounted)),
            "stand_ins": dict(Counter(each.fidelity for each in self.stand_ins)),
            "spent": self.spent,
            "budget": self.budget,
            "reason": self.reason,
            "best": _summary(self.best) if self.best else None,
            "baseline": _summary(self.baseline) if self.baseline and not self.baseline.failed else None,
            "optima": [
                _summary(optimum.evaluation)
                | {key: value for key, value in vars(optimum).items() if key != "evaluation"}
                for optimum in self.optima
            ],
            "sensitivities": self.sensitivities.summary() if self.sensitivities else None,
            "outputs": [str(path) for path in self.outputs],
        } | (self._front_summary() if self.formulation.several else self._plan_summary())

    def _plan_summary(self) -> dict[str, Any]:
        if not self.formulation.explores:
            return {}
        found, note = self._first_indices()
        return {
            "responses": {name: asdict(each) for name, each in ranges(self.evaluations).items()},
            "sobol_indices": {name: each.summary() for name, each in found.items()},
            "sobol_note": note,
        }

    def _front_summary(self) -> dict[str, Any]:
        volume = self.hypervolume()
        return {
            "objectives": [asdict(each) for each in self.formulation.objectives],
            "front": [_summary(each) for each in self.front],
            "hypervolume": asdict(volume) if volume else None,
        }


def _summary(evaluation: Evaluation) -> dict[str, Any]:
    keys = ("number", "variables", "responses", "objective", "violation", "feasible")
    estimated = {"uncertainty": asdict(evaluation.uncertainty)} if evaluation.uncertainty else {}
    several = {"objectives": list(evaluation.objectives)} if evaluation.other_objectives else {}
    return {key: getattr(evaluation, key) for key in keys} | several | estimated


def _listed(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f'"{name}"' for name in names[:most]) + more
