"""Runs one refiner on a function of the unit box."""

import zlib
from dataclasses import replace

import numpy as np

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Task

from .drive import drive

MAIN = ["sqp", "bfgs", "fdipa"]


def refine(method, values, start, jacobian=None, *, space=None, budget=600, workers=1, seed=0, **options):
    """The refiner and its run."""
    space = space or Space.box(len(start))
    start = None if start is None else space.repair(np.array(start, float))
    task = Task(space, budget, np.random.default_rng(seed), start, workers, jacobian is not None)
    refiner = resolve(method, options)(task)
    return refiner, drive(refiner, task, values, jacobian, seed)


def cut_box(dimension, below=(), on=()):
    """A box with linear rows, each given as its factors and then its limit."""
    sides = []
    for rows in (below, on):
        rows = np.array(rows, float).reshape(-1, dimension + 1)
        rows /= np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
        sides += [rows[:, :-1], rows[:, -1]]
    return replace(Space.box(dimension), **dict(zip(["a_ub", "b_ub", "a_eq", "b_eq"], sides, strict=True)))


def chance(x):
    """A random generator that the point fixes."""
    return np.random.default_rng(zlib.crc32(x.tobytes()))


def bowl(x):
    """Zero at (0.4, 0.45, 0.5, ...); neither quadratic nor separable."""
    step = x - 0.4 - 0.05 * np.arange(len(x))
    return np.arange(1, len(x) + 1) @ step**2 + step.sum() ** 2 + (step**4).sum()


def rosenbrock(x):
    z = 4 * x - 2
    return np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)
