"""`globalopt add`, `stop` and `budget`, which leave a message for the coordinator."""

from collections.abc import Sequence
from pathlib import Path

from ...earlier.record import Intake, Record
from ...errors import InputError, SimulationError, suggestion
from ...problem.variable import Value, Variable
from ...run.limits import MAX_BUDGET, whole_number
from ...store.inbox import Inbox
from ...store.reader import Contents, read_folder
from ...store.sqlite.database import FILE_NAME
from ...tables.numbers import number
from ..summary import cell
from .status import case_folders


def add_design(folder: Path, settings: Sequence[str]) -> str:
    if cases := case_folders(folder):
        raise InputError(f"{folder}: holds a sweep. Name the folder of one case, such as {cases[0]}.")
    contents = read_folder(folder)
    ledger = contents.ledger
    variables = {each.name: each for each in ledger.formulation.variables}
    given = _parsed(settings, variables)
    best, start = ledger.answer, ledger.encoding.start()
    rest = (
        best.variables
        if best
        else start[0]
        if start
        else {name: each.decode(0.5) for name, each in variables.items()}
    )
    intake, record = Intake(ledger.formulation), Record({**rest, **given}, {})
    if (found := intake.evaluation(record)) is None:
        cause = intake.cause(record)
        ranges = "" if cause.startswith("breaks") else _ranges(given, variables)
        raise InputError(f"{folder}: the design {cause}, so the study cannot take it.{ranges}")
    for each in (*ledger.evaluations, *contents.pending):
        if each.key == found.key:
            return f"That design is evaluation {each.number}."
    Inbox(folder).send_design(found.variables)
    lines = []
    if others := [name for name, each in variables.items() if name not in given and not each.fixed]:
        source = f"the best design, evaluation {best.number}" if best else "the start"
        lines.append(f"From {source}: {', '.join(f'{name}={cell(rest[name])}' for name in others[:40])}.")
    if not ledger.costs.affords(Inbox(folder).pending_budget() or contents.result.budget):
        return "\n".join([*lines, "The design is added, and waits: the budget is spent. Raise it to go on."])
    when = "as soon as a worker is free" if _is_running(contents) else "when the study is run again"
    return "\n".join([*lines, f"The design is added. It will be simulated {when}."])


def _parsed(settings: Sequence[str], variables: dict[str, Variable]) -> dict[str, Value]:
    given: dict[str, Value] = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f'"{setting}" is not of the form name=value.')
        if name not in variables:
            raise InputError(f'"{name}" is no variable of this study. {suggestion(name, variables)}')
        if name in given:
            raise InputError(f'"{name}" is given twice.')
        choices = variables[name].choices
        if exact := [
            each
            for each in choices
            if str(each) == text or (type(each) is bool and str(each).lower() == text)
        ]:
            given[name] = exact[0]
            continue
        try:
            given[name] = number(text)
        except SimulationError:
            hint = suggestion(text, map(str, choices)) if choices else "It takes a number."
            raise InputError(f'"{name}" cannot be "{text}". {hint}') from None
    return given


def _ranges(given: dict[str, Value], variables: dict[str, Variable]) -> str:
    def values(each: Variable) -> str:
        if listed := each.choices or each.levels:
            return f"one of {', '.join(map(str, listed[:40]))}"
        grid = " in whole numbers" if each.integer else f" in steps of {each.step:g}" if each.step else ""
        return f"from {each.min:g} to {each.max:g}{grid}"

    return "".join(f"\n  {name}: {values(variables[name])}" for name in list(given)[:40])


def stop_study(folder: Path) -> str:
    folders = [each for each in case_folders(folder) or [folder] if each.is_dir()]
    stored = [read_folder(each) for each in folders if (each / FILE_NAME).exists()]
    submitted = any((each / "batch").is_dir() for each in folders)
    if not (stored or submitted):
        read_folder(folder)  # says that no study is here
    running = [each for each in stored if _is_running(each)]
    if not (running or submitted):
        return "The study is not running."
    for each in folders:
        Inbox(each).send_stop()
    if not running:
        return "The study is not running. A job that is queued for it will end as soon as it starts."
    return (
        "The study will start nothing new, and end when its running simulations have. Run it again to resume."
    )


def change_budget(folder: Path, budget: int) -> str:
    budget = whole_number("the budget", budget, 1, MAX_BUDGET)
    cases = [each for each in case_folders(folder) if (each / FILE_NAME).exists()]
    lines = []
    for place in cases or [folder]:
        contents = read_folder(place)
        if not contents.runs:
            raise InputError(f"{place}: the study has not started. Set the budget in its file.")
        before = Inbox(place).pending_budget() or contents.runs[-1].settings["budget"]
        Inbox(place).send_budget(budget, contents.runs[-1].settings["budget"])
        when = "" if _is_running(contents) else " It holds from the next run."
        text = f"The budget is now {budget}, from {before}; {round(contents.ledger.costs.spent, 1)} is spent.{when}"
        lines.append(f"{place.name}: {text}" if cases else text)
    return "\n".join(lines)


def _is_running(contents: Contents) -> bool:
    return bool(contents.runs and contents.runs[-1].alive)
