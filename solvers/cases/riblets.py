"""Laminar flow along a channel with saw-tooth riblets (Herskovits, Laporte, Le Tallec and Santos, section 5).

The section is half a tooth of the floor, from its groove to its tip, up to the middle of the channel. Lengths are in
the channel's mean half height, and speeds in the centre speed of a flat channel with the same flow rate.
"""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pydantic
from skfem import ElementQuad1

from globalopt.plugin import InputError, Integers, Picture, Settings, Vector

from ..jax_setup import Array, jax, jnp
from ..keywords import parse_keywords
from ..mesh.quadrature import Quadrature
from ..mesh.tooth import HalfTooth
from ..model.implicit_steps import ImplicitSteps, Step
from ..model.state import StateModel
from ..model.weak_form import WeakForm

VISCOSITY, LENGTH, MEAN_SPEED = 1 / 4200, 10.0, 2 / 3
FLAT_DRAG = 2 / 3 * VISCOSITY * LENGTH  # for a unit of width
_MOST_CELLS = 100_000  # of all steps together, whose factors an adjoint keeps


class RibletSettings(Settings):
    period: float = pydantic.Field(0.1135, ge=0.01, le=2)
    mesh: int = pydantic.Field(8, ge=2, le=64)
    shape_variables: int = pydantic.Field(0, ge=0, le=32)
    marching: bool = False
    inflow: Literal["developed", "parabola"] = "developed"
    steps: int = pydantic.Field(100, ge=1, le=1000)


def riblets(**keywords: Any) -> StateModel:
    settings = parse_keywords(RibletSettings, keywords, "riblets")
    if settings.mesh < (needed := 2 * settings.shape_variables):
        raise InputError(f"shape_variables = {settings.shape_variables} needs mesh = {needed} or more.")
    tooth = HalfTooth(settings.period / 2, settings.mesh, settings.shape_variables)
    if not settings.marching:
        if settings.inflow != "developed":
            raise InputError(
                f'inflow = "{settings.inflow}" changes along the channel, so it needs marching = true.'
            )
        return DevelopedFlow(tooth)
    if (cells := settings.steps * tooth.basis.nelems) > _MOST_CELLS:
        raise InputError(
            f"the steps have {cells:,} cells, and the limit is {_MOST_CELLS:,}. Lower mesh or steps."
        )
    return MarchedFlow(tooth, settings.steps, settings.inflow == "developed")


class _Section(WeakForm):
    """What both flows share. The last unknown is the pressure gradient, and its equation keeps the flow rate."""

    _untraced = ("tooth", "variables")

    def __init__(self, tooth: HalfTooth, fields: Sequence[Integers], held: Integers) -> None:
        self.tooth, self.width, self.cells = tooth, tooth.width, Quadrature.of(tooth.basis)
        self.motion, self.variables = tooth.motion, tooth.variables
        gradient = np.full((tooth.basis.nelems, 1, 1), max(each.max() for each in fields) + 1)
        super().__init__([*fields, gradient], held)

    def parameters(self, design: Array) -> tuple[Quadrature, Array]:
        return self.cells.moved(self.motion.points(design)), design

    def check(self, design: Vector) -> None:
        self.cells.check(self.motion.points(design))

    def dissipation(self, state: Array, cells: Quadrature) -> Array:
        """The paper's cost, for a unit of width and of length."""
        squares = jnp.sum(cells.gradient(self.fields(state)[0]) ** 2, axis=(2, 3))
        return VISCOSITY / 2 * cells.integral(squares) / self.width


def _excess_flow(cells: Quadrature, speed: Array) -> Array:
    return jnp.sum(cells.weights * (speed - MEAN_SPEED), axis=1)[:, None, None]


def _responses(drag: Array, design: Array) -> dict[str, Array]:
    return {"drag": drag, "drag_ratio": drag / FLAT_DRAG, "depth": 2 * design[0]}


class DevelopedFlow(_Section):
    """Nothing changes along the channel, which leaves Poisson's equation for the speed."""

    def __init__(self, tooth: HalfTooth) -> None:
        super().__init__(tooth, [tooth.basis.element_dofs.T[..., None]], np.flatnonzero(tooth.floor))

    def weak_form(self, fields: Sequence[Array], parameters: tuple[Quadrature, Array]) -> list[Array]:
        (speed, gradient), (cells, _) = fields, parameters
        balance = cells.against_slopes(cells.gradient(speed)) + cells.against_shapes(gradient)
        return [balance, _excess_flow(cells, cells.value(speed)[..., 0])]

    def outputs(self, state: Array, parameters: tuple[Quadrature, Array]) -> dict[str, Array]:
        return _responses(LENGTH * self.dissipation(state, parameters[0]), parameters[1])

    def pictures(self, state: Vector, parameters: tuple[Quadrature, Array]) -> list[Picture]:
        return self.tooth.pictures(parameters[1], state[:-1])


class _ParabolizedStep(_Section):
    """The paper's (32) to (35) on Taylor-Hood elements, with Galerkin convection in place of characteristics.

    A node's velocity is across, up and along the channel. Pressures are divided by the viscosity.
    """

    def __init__(self, tooth: HalfTooth, length: float, developed: bool) -> None:
        self.length = length
        self.first_inertia = float(not developed)  # developed inflow is a step without any
        linear, nodes = tooth.basis.with_element(ElementQuad1()), np.arange(tooth.basis.N)
        self.pressure_shapes = Quadrature.of(linear).shapes
        velocity = 3 * tooth.basis.element_dofs.T[..., None] + np.arange(3)
        pressure = 3 * len(nodes) + linear.element_dofs.T[..., None]
        still = np.column_stack([tooth.floor | tooth.sides, tooth.floor | tooth.middle, tooth.floor])
        super().__init__(tooth, [velocity, pressure], np.append(np.flatnonzero(still), pressure.max()))

    def weak_form(self, fields: Sequence[Array], parameters: Step) -> list[Array]:
        (nodal, pressure, gradient), (cells, _) = fields, parameters.shared
        linear = cells._replace(shapes=self.pressure_shapes)
        velocity, slopes = cells.value(nodal), cells.gradient(nodal)
        before = cells.value(self.fields(parameters.before)[0])
        change = (velocity - before) * jnp.where(parameters.number == 0, self.first_inertia, 1) / self.length
        inertia = before[..., 2:] * change + jnp.sum(before[..., :2, None] * slopes, axis=2)
        force = inertia / VISCOSITY + gradient * np.array([0.0, 0.0, 1.0])
        stress = slopes - linear.value(pressure)[..., None] * np.eye(2, 3)
        divergence = slopes[..., 0, 0] + slopes[..., 1, 1] + change[..., 2]
        return [
            cells.against_shapes(force) + cells.against_slopes(stress),
            linear.against_shapes(divergence[..., None]),
            _excess_flow(cells, velocity[..., 2]),
        ]

    def outputs(self, state: Array, parameters: Step) -> dict[str, Array]:
        return {"dissipation": self.dissipation(state, parameters.shared[0])}


class MarchedFlow(ImplicitSteps):
    """The parabolized Navier-Stokes equations, marched along the channel by backward Euler steps."""

    _untraced = ("variables",)
    step: _ParabolizedStep

    def __init__(self, tooth: HalfTooth, steps: int, developed: bool) -> None:
        super().__init__(_ParabolizedStep(tooth, LENGTH / steps, developed), steps + developed)
        self.variables, self.developed = tooth.variables, developed

    def initial(self, parameters: tuple[Quadrature, Array]) -> Array:
        """A flat channel's parabola, stretched to the floor."""
        motion, design = self.step.motion, parameters[1]
        speeds = 1 - ((1 - motion.points(design)[:, 1]) / (1 - motion.lifts @ design)) ** 2
        return jnp.zeros(self.step.size).at[2 : 3 * len(speeds) : 3].set(speeds)

    def outputs(self, state: Array, parameters: tuple[Quadrature, Array]) -> dict[str, Array]:
        sections = state.reshape(self.count, -1)
        if not self.developed:
            sections = jnp.vstack([self.initial(parameters), sections])
        rates = jax.lax.map(lambda each: self.step.dissipation(each, parameters[0]), sections)
        return _responses(jnp.trapezoid(rates, dx=self.step.length), parameters[1])

    def pictures(self, state: Vector, parameters: tuple[Quadrature, Array]) -> list[Picture]:
        tooth, last = self.step.tooth, state[-self.step.size :]
        return tooth.pictures(parameters[1], last[2 : 3 * tooth.basis.N : 3])
