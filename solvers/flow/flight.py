"""The keys that set the flight conditions of the finite-volume solvers."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from globalopt.plugin import Settings

from .design import AirfoilSettings

MAX_ANGLE = 30

Mach = Annotated[float, Field(ge=0.05, le=3)]
Angle = Annotated[float, Field(ge=-MAX_ANGLE, le=MAX_ANGLE)]
Lift = Annotated[float, Field(ge=-10, le=10)]


class FlightCondition(Settings):
    """One flight condition. What it leaves out is as in the simulation's own keys."""

    mach: Mach | None = None
    alpha: Angle | None = None
    cl: Lift | None = None
    weight: float = Field(default=1.0, ge=0)


class FlightSettings(AirfoilSettings):
    mach: Mach = 0.8
    alpha: Angle = 0.0
    cl: Lift | None = None
    alpha_range: tuple[Angle, Angle] | None = None
    conditions: tuple[FlightCondition, ...] = Field((FlightCondition(),), min_length=1, max_length=100)

    @model_validator(mode="after")
    def _consistent_conditions(self) -> Self:
        if not any(condition.weight for condition in self.conditions):
            raise ValueError("needs a condition whose weight is above zero")
        if self.cl is not None and "alpha" in self.model_fields_set:
            raise ValueError("takes either alpha or cl, not both: at a fixed lift the angle is a result")
        for number, each in enumerate(self.conditions, 1):
            if each.cl is not None and each.alpha is not None:
                raise ValueError(f"takes either alpha or cl in condition {number}, not both")
        if self.alpha_range is not None:
            low, high = self.alpha_range
            angles = [
                alpha
                for (_, alpha), lift in zip(self.flight_conditions, self.lifts, strict=True)
                if lift is None
            ]
            if not angles:
                raise ValueError(
                    "takes either alpha_range or cl, not both: at a fixed lift the angle is a result"
                )
            if not all(low <= alpha <= high for alpha in angles):
                raise ValueError(f"alpha_range = [{low:g}, {high:g}] must run upwards and hold every alpha")
        return self

    @property
    def flight_conditions(self) -> list[tuple[float, float]]:
        """The Mach number and the angle of each condition. One at a fixed lift does not use its angle."""
        return [
            (self.mach if each.mach is None else each.mach, self.alpha if each.alpha is None else each.alpha)
            for each in self.conditions
        ]

    @property
    def lifts(self) -> list[float | None]:
        """The lift that each condition holds, if any."""
        return [self.cl if each.cl is None and each.alpha is None else each.cl for each in self.conditions]
