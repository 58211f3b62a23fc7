"""Keeps released import paths working. A moved module is the same object under its old path and its new one."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Released path: present path, both below `globalopt`. When a module moves again, change its value here.
# A package that lost one of these, or took over its path, calls `lazy.import_on_use` to serve it as an attribute.
MOVED = {
    "backend": "run.backend",
    "checking": "interfaces.checking",
    "cli.check": "cli.commands.check",
    "cli.examples": "cli.commands.examples",
    "cli.run": "cli.commands.run",
    "cli.status": "cli.commands.status",
    "cli.views": "cli.commands.views",
    "cluster.address": "cluster.dask.address",
    "cluster.dashboard": "cluster.dask.dashboard",
    "cluster.nodes": "cluster.dask.nodes",
    "cluster.pool": "cluster.dask.pool",
    "cluster.remote": "cluster.dask.remote",
    "cluster.script": "cluster.batch.script",
    "cluster.submission": "cluster.batch.submission",
    "cluster.systems": "cluster.batch.systems",
    "dispatcher": "run.dispatch.dispatcher",
    "encoding": "problem.encoding",
    "evaluation": "results.evaluation",
    "export": "results.export",
    "formulation": "problem.formulation",
    "interrupts": "run.interrupts",
    "ledger": "results.ledger",
    "loop": "run.loop",
    "optimizer": "interfaces.optimizer",
    "pictures": "results.pictures",
    "problem": "simulation.problem",
    "projection": "problem.projection",
    "refine.bfgs": "refine.gradient.bfgs",
    "refine.conjugate": "refine.gradient.conjugate",
    "refine.curvature": "refine.descent.curvature",
    "refine.derivatives": "refine.descent.derivatives",
    "refine.descent": "refine.descent.base",
    "refine.differences": "refine.probing.differences",
    "refine.fdipa": "refine.gradient.feasible.fdipa",
    "refine.interior": "refine.gradient.feasible.interior",
    "refine.least_squares": "refine.gradient.least_squares",
    "refine.line_search": "refine.descent.line_search",
    "refine.local_model": "refine.trust.local_model",
    "refine.mma": "refine.gradient.mma",
    "refine.newton": "refine.gradient.newton",
    "refine.noise": "refine.probing.noise",
    "refine.point": "refine.descent.point",
    "refine.powell": "refine.gradient.powell",
    "refine.quadratic": "problem.quadratic",
    "refine.restoration": "refine.descent.restoration",
    "refine.rim": "refine.descent.failure_boundary",
    "refine.sqp": "refine.gradient.sqp",
    "refine.tangent": "refine.gradient.tangent",
    "refine.trust": "refine.trust.refiner",
    "refine.trust_data": "refine.trust.data",
    "refine.trust_mixed": "refine.trust.mixed",
    "refine.trust_region": "refine.trust.region",
    "refine.trust_step": "refine.trust.step",
    "refine.zoutendijk": "refine.gradient.feasible.zoutendijk",
    "report.canvas": "report.plots.canvas",
    "report.design_plots": "report.plots.design",
    "report.model": "report.plots.fit",
    "report.model_plots": "report.plots.model",
    "report.picture_plots": "report.plots.pictures",
    "report.progress_plots": "report.plots.progress",
    "report.server": "report.live.server",
    "report.snapshot": "report.live.snapshot",
    "result": "results.result",
    "routines": "simulation.in_solver",
    "scipy_interface": "interfaces.scipy_interface",
    "scipy_problem": "interfaces.scipy_problem",
    "scoring": "results.scoring",
    "search.acquisition": "search.infill.acquisition",
    "search.archive": "strategy.archive",
    "search.auto": "hybrid.auto",
    "search.basins": "hybrid.basins",
    "search.failures": "strategy.failures",
    "search.hybrid": "hybrid.handoff",
    "search.levels": "hybrid.levels",
    "search.population": "search.population.members",
    "search.recent": "search.population.recent",
    "search.responses": "search.infill.responses",
    "search.screening": "search.population.screening",
    "search.steady": "search.population.steady",
    "search.steering": "search.population.steering",
    "search.visited": "strategy.visited",
    "simulation.child": "simulation.worker.child",
    "simulation.command.dakota": "simulation.command.files.dakota",
    "simulation.command.output": "simulation.command.files.output",
    "simulation.command.sources": "simulation.command.files.sources",
    "simulation.command.template": "simulation.command.files.template",
    "simulation.guard": "simulation.worker.guard",
    "simulation.pickling": "simulation.worker.pickling",
    "simulation.runner": "simulation.worker.runner",
    "solvers.adjoint": "solvers.model.adjoint",
    "solvers.airfoil_design": "solvers.flow.design",
    "solvers.assembly": "solvers.model.assembly",
    "solvers.colouring": "solvers.numerics.colouring",
    "solvers.euler.dissection": "solvers.numerics.dissection",
    "solvers.euler.dual": "solvers.flow.euler.dual",
    "solvers.euler.equations": "solvers.flow.euler.equations",
    "solvers.euler.fluxes": "solvers.flow.euler.fluxes",
    "solvers.euler.frontal": "solvers.numerics.frontal",
    "solvers.euler.settings": "solvers.flow.euler.settings",
    "solvers.euler_airfoil": "solvers.flow.euler.simulation",
    "solvers.inverse.diffusion": "solvers.cases.diffusion",
    "solvers.inverse.diffusion_model": "solvers.cases.diffusion_model",
    "solvers.inverse.diffusion_shape": "solvers.cases.diffusion_shape",
    "solvers.inverse.nozzle": "solvers.cases.nozzle",
    "solvers.inverse.nozzle_model": "solvers.cases.nozzle_model",
    "solvers.inverse.poisson": "solvers.cases.poisson",
    "solvers.mesh.listing": "solvers.mesh.files.listing",
    "solvers.one_shot.direction": "solvers.model.one_shot.direction",
    "solvers.one_shot.leg": "solvers.model.one_shot.block",
    "solvers.one_shot.line_search": "solvers.model.one_shot.line_search",
    "solvers.one_shot.paths": "solvers.model.one_shot.paths",
    "solvers.one_shot.system": "solvers.model.one_shot.system",
    "solvers.potential.model": "solvers.flow.potential.model",
    "solvers.potential_airfoil": "solvers.flow.potential.simulation",
    "solvers.recursive_projection": "solvers.numerics.recursive_projection",
    "solvers.sparse": "solvers.numerics.sparse",
    "solvers.state": "solvers.model.state",
    "solvers.state_simulation": "solvers.model.simulation",
    "space": "problem.space",
    "store.database": "store.sqlite.database",
    "store.onlooker": "store.sqlite.read_only",
    "store.reserve": "store.sqlite.reserve",
    "strategy": "strategy.base",
    "study": "run.study",
    "studyfile.section": "tables.section",
    "surrogates.kriging": "surrogates.kriging.model",
    "surrogates.kriging_correlations": "surrogates.kriging.correlations",
    "surrogates.kriging_likelihood": "surrogates.kriging.likelihood",
    "surrogates.kriging_process": "surrogates.kriging.process",
    "text": "tables.text",
    "variable": "problem.variable",
    "walltime": "run.walltime",
}

_ROOT = "globalopt."
_PACKAGES = {_ROOT + old.rpartition(".")[0] for old in MOVED if "." in old}


def moved_to(module: str) -> str | None:
    """The present path of a released module that has moved."""
    new = MOVED.get(module.removeprefix(_ROOT)) if module.startswith(_ROOT) else None
    return new and _ROOT + new


class Forwarder:
    """An importer. It stands last in `sys.meta_path`, so it is asked only for paths that have no file."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in _PACKAGES or moved_to(name):
            return ModuleSpec(name, self, is_package=name in _PACKAGES)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Asks for an ordinary empty module."""

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        if new := moved_to(name):
            sys.modules[name] = import_module(new)  # `import` returns what it finds here afterwards
            return

        # A package that is gone stays empty: with its successor's `__path__`, files would load a second time.
        def submodule(child: str) -> ModuleType:
            if self.find_spec(f"{name}.{child}") is None:
                raise AttributeError(f"module {name!r} has no attribute {child!r}")
            return import_module(f"{name}.{child}")

        vars(module)["__getattr__"] = submodule


sys.meta_path.append(Forwarder())
