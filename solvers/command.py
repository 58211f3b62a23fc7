"""`globalopt airfoil`: one flow solve. Its imports are light, because `--help` loads it."""

import json
import logging
import math
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from globalopt.plugin import InputError, SimulationError, suggestion

if TYPE_CHECKING:
    from globalopt.plugin import Simulation

logger = logging.getLogger(__name__)

_SUFFIX = "-airfoil"
_INVISCID = ("potential", "euler")
_WEAK_SHOCK = 1.25


def airfoil(
    airfoil: Annotated[str, typer.Argument(metavar="FILE|nacaXXXX", help="Coordinate file or NACA section.")],
    solver: Annotated[str, typer.Option(help="potential, euler or rans.")] = "potential",
    mach: Annotated[
        float | None, typer.Option(help="Mach number; 0.8 by default, 0 in potential flow.")
    ] = None,
    alpha: Annotated[float | None, typer.Option(help="Angle of attack in degrees; 0 by default.")] = None,
    mesh: Annotated[
        str | None,
        typer.Option(
            help="coarse, medium, fine, a number of wall nodes, or a mesh file for euler and rans. "
            "rans also has tiny and finest."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    cl: Annotated[float | None, typer.Option(help="Lift coefficient to hold, in place of --alpha.")] = None,
    reynolds: Annotated[float | None, typer.Option(help="Reynolds number on the chord, for rans.")] = None,
    turbulence: Annotated[str | None, typer.Option(help="sa (the default) or laminar, for rans.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write pictures and the flow's files here.")
    ] = None,
    adapt: Annotated[
        int | None,
        typer.Option(
            metavar="NODES", help="Adapt the mesh up to this many nodes, and estimate the error; for euler."
        ),
    ] = None,
    estimate_error: Annotated[
        bool, typer.Option("--estimate-error", help="Estimate the mesh's error in drag; for euler.")
    ] = False,
) -> None:
    """Solve the flow around one airfoil, and print its coefficients."""
    given = {"airfoil": airfoil, "mach": mach, "alpha": alpha, "cl": cl, "mesh": mesh}
    given |= {
        "reynolds": reynolds,
        "turbulence": turbulence,
        "adapt": adapt,
        "estimate_error": estimate_error or None,
    }
    if solver == "rans" and reynolds is None:
        raise InputError("--solver rans needs --reynolds, the Reynolds number on the chord, such as 6.5e6.")
    if solver in _INVISCID and (reynolds is not None or turbulence is not None):
        raise InputError(f"{solver} flow is inviscid. For --reynolds and --turbulence, add --solver rans.")
    if solver in ("potential", "rans") and (adapt is not None or estimate_error):
        raise InputError("--adapt and --estimate-error need --solver euler.")
    simulation = _simulation(solver, {key: value for key, value in given.items() if value is not None})
    if out is not None:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out: cannot make the folder {out}: {error.strerror}.") from None
    start: dict[str, Any] = {variable.name: variable.start for variable in simulation.variables}
    try:
        solved: Mapping[str, Any] = simulation.evaluate(start).responses
    except SimulationError as error:
        if as_json:
            failure = {"cl": None, "cd": None, "cm": None, "converged": False, "reason": str(error)}
            typer.echo(json.dumps(failure))
        typer.echo(f"{airfoil}: {error}", err=True)
        raise typer.Exit(1) from None
    responses = {name: float(value) for name, value in solved.items()}
    if solver == "potential" and responses["peak_mach"] > _WEAK_SHOCK:
        logger.warning(
            "Potential flow overstates a shock this strong, and the lift with it. Try --solver euler."
        )
    if as_json:
        known = {name: value if math.isfinite(value) else None for name, value in responses.items()}
        typer.echo(json.dumps(known | {"converged": True}))
    else:
        width = max(10, *map(len, responses))
        for name, value in responses.items():
            typer.echo(f"{name:<{width}}{round(value, 5) + 0.0:10.5f}")
    if out is not None:
        simulation.write_outputs(start, None, out)


def _simulation(solver: str, settings: dict[str, Any]) -> "Simulation":
    """Any installed solver called NAME-airfoil serves, if it takes these settings."""
    from globalopt.plugin import Section

    installed = entry_points(group="globalopt.solvers")
    solvers = {point.name.removesuffix(_SUFFIX): point for point in installed if point.name.endswith(_SUFFIX)}
    if solver not in solvers:
        raise InputError(f'--solver: there is no solver "{solver}". {suggestion(solver, solvers)}')
    section = Section(Path("airfoil"), "simulation", settings, overridden=frozenset(settings))
    try:
        simulation: Simulation = solvers[solver].load()(section)
    except InputError as error:
        cause = str(error).removeprefix(str(section.error("")))
        raise InputError(f"--solver {solver} {cause}" if cause.startswith("takes ") else cause) from None
    return simulation
