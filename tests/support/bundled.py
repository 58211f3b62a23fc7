"""Runs a bundled study in this process, with no store."""

from globalopt import Study
from globalopt.studyfile.build import build_study
from globalopt.studyfile.sweep import read_cases

from .data import ROOT


def bundled(name, *overrides, case=0):
    return build_study(read_cases(ROOT / "studies" / f"{name}.toml", overrides)[case].sections)


def run(study, method=None, **options):
    return Study(study.problem, method=method or study.method, budget=study.budget, options=options).run()
