"""All that `solvers/` and `cluster/` may import from the library; `make lint` refuses anything else.

This module has what any plug-in or solver needs: errors, array types, a study file's tables, and the interface of a
simulation. Each submodule adds what one kind of plug-in needs. A name is imported on first use, so a worker loads
only what it asks for. Names that `globalopt` does not also offer are not yet stable.
"""

from typing import TYPE_CHECKING

from ..lazy import import_on_use as import_on_use

if TYPE_CHECKING:
    from ..arrays import Integers as Integers
    from ..arrays import Mask as Mask
    from ..arrays import Matrix as Matrix
    from ..arrays import Vector as Vector
    from ..errors import InputError as InputError
    from ..errors import SimulationError as SimulationError
    from ..errors import StudyError as StudyError
    from ..errors import suggestion as suggestion
    from ..problem.formulation import Formulation as Formulation
    from ..problem.formulation import whole as whole
    from ..problem.variable import Design as Design
    from ..problem.variable import Variable as Variable
    from ..results.pictures import Curve as Curve
    from ..results.pictures import Field as Field
    from ..results.pictures import Picture as Picture
    from ..simulation.base import Gradients as Gradients
    from ..simulation.base import Simulation as Simulation
    from ..simulation.base import Solution as Solution
    from ..simulation.function import NamedFunction as NamedFunction
    from ..simulation.function import code_digest as code_digest
    from ..studyfile.simulations import named_function as named_function
    from ..tables.section import Model as Model
    from ..tables.section import Section as Section
    from ..tables.section import Settings as Settings

import_on_use(globals())
