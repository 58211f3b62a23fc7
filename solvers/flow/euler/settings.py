"""The keys of an `euler-airfoil` simulation."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...model.adaptation import MAX_NODES
from ..flight import FlightSettings
from ..identity import ADDED


class EulerSettings(FlightSettings):
    max_wall_nodes = 1400  # about as many nodes in all as a mesh file may have

    farfield: float = Field(100.0, ge=5, le=1000)
    scheme: Literal["jst", "roe"] = "jst"
    stepping: Literal["implicit", "explicit"] = "implicit"
    tolerance: float = Field(1e-10, ge=1e-12, le=1e-3)
    deformation: Literal["green", "averaging"] | None = None
    time_steps: Annotated[int, ADDED] = Field(0, ge=0, le=500_000)
    adjoint: Annotated[Literal["factorized", "pseudo-time"], ADDED] = "factorized"
    adapt: Annotated[int, ADDED] = Field(0, ge=0, le=MAX_NODES)
    estimate_error: Annotated[bool, ADDED] = False

    @model_validator(mode="before")
    @classmethod
    def _adapt_from_coarse(cls, values: Any) -> Any:
        return {"mesh": "coarse", **values} if values.get("adapt") else values

    @model_validator(mode="after")
    def _estimate_by_factors(self) -> Self:
        marched = self.time_steps or self.stepping == "explicit" or self.adjoint == "pseudo-time"
        if marched and (self.adapt or self.estimate_error):
            raise ValueError(
                "takes adapt and estimate_error only with the implicit solve. "
                "Leave out time_steps, stepping and adjoint"
            )
        return self

    @model_validator(mode="after")
    def _no_steady_flow_needed(self) -> Self:
        if not self.time_steps:
            return self
        if any(lift is not None for lift in self.lifts):
            raise ValueError("takes either time_steps or cl, not both: a fixed lift needs a converged flow")
        if self.adjoint == "pseudo-time":
            raise ValueError(
                'takes either time_steps or adjoint = "pseudo-time", not both: that adjoint needs a converged flow'
            )
        if self.stepping == "implicit" and "stepping" in self.model_fields_set:
            raise ValueError(
                'takes either time_steps or stepping = "implicit", not both: the steps are explicit'
            )
        return self
