"""Each tool with its defaults. It gets a case, a function that records its calls, and a seed."""

import numpy as np

import globalopt


def ours(method, case, values, seed, gradient=None, budget=None):
    names = [f"f{each}" for each in range(case.objectives)] + [f"g{each}" for each in range(case.constraints)]
    axes = [f"x{axis}" for axis in range(case.variables)]

    def simulate(design):
        return dict(zip(names, values(np.array(list(design.values())))[0], strict=True))

    def differentiate(design):
        rows = gradient(np.array(list(design.values())))
        return {name: dict(zip(axes, row, strict=True)) for name, row in zip(names, rows, strict=True)}

    problem = globalopt.Problem(
        simulate,
        dict.fromkeys(axes, (0, 1)),
        minimize=names[: case.objectives],
        constraints={name: {"max": 0} for name in names[case.objectives :]},
        gradient=gradient and differentiate,
    )
    globalopt.Study(problem, method=method, budget=budget or case.budget, seed=seed).run()


def optuna(case, values, seed):
    import optuna

    def objectives(trial):
        (found,) = values(np.array([trial.suggest_float(f"x{axis}", 0, 1) for axis in range(case.variables)]))
        for index, constraint in enumerate(found[case.objectives :]):
            trial.set_constraint(f"g{index}", constraint)
        return found[: case.objectives].tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed)
    study = optuna.create_study(directions=["minimize"] * case.objectives, sampler=sampler)
    study.optimize(objectives, n_trials=case.budget)


def belfegor(case, values, seed):
    import egobox

    samples, bounds = max(case.variables + 1, 5), [[0.0, 1.0]] * case.variables
    search = egobox.Belfegor(bounds, n_obj=case.objectives, n_cstr=case.constraints, n_doe=samples, seed=seed)
    search.minimize(values, max_iters=case.budget - samples)


def nsga2(case, values, seed):
    """Its default population of 100 would never breed within these budgets."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = np.split(values(x), [case.objectives], axis=1)

    problem = Wrapped(n_var=case.variables, n_obj=case.objectives, n_ieq_constr=case.constraints, xl=0, xu=1)
    minimize(problem, NSGA2(pop_size=max(10, round(case.budget**0.5))), ("n_eval", case.budget), seed=seed)


# By name: the package whose version is recorded, and the function.
PEERS = {"optuna": ("optuna", optuna), "belfegor": ("egobox", belfegor), "nsga2": ("pymoo", nsga2)}
