"""The manual's examples run, and its links lead somewhere."""

import re
import sys
import tomllib
from importlib.metadata import distribution
from pkgutil import resolve_name

import pytest

import globalopt
from support.data import ROOT
from support.processes import mpiexec, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FOLDERS = ["benchmarks", "cluster", "docs", "globalopt", "solvers", "studies", "tests"]
SOURCES = " ".join(f"/{path.relative_to(ROOT)}" for folder in FOLDERS for path in (ROOT / folder).rglob("*"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_a_pages_python_examples_run_in_order(page, tmp_path):
    script = "\n".join(blocks(page, "python"))
    (tmp_path / "example.py").write_text(script)
    launcher = mpiexec(3) if 'workers="mpi"' in script else []
    finished = run([*launcher, sys.executable, "example.py"], cwd=tmp_path, env={"MPLBACKEND": "agg"})
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_toml_examples_parse_and_links_resolve(page):
    assert all(tomllib.loads(block) for block in blocks(page, "toml"))
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_modules_and_paths_that_a_page_names_exist(page):
    text = page.read_text()
    groups = {each.group for each in distribution("globalopt").entry_points}
    for name in set(re.findall(r"(?<![\w/])globalopt(?:\.\w+)+", text)) - groups:
        resolve_name(name)
    paths = re.findall(r"[` ]((?:\w+/)+(?:\w+\.py|(?=`))|(?:studies|docs)/[\w/.]*\w)", text)
    paths += [f"benchmarks/{name}" for name in re.findall(r"-m benchmarks\.(\w+)", text)]
    assert [path for path in paths if f"/{path}" not in SOURCES] == []


def test_the_api_page_lists_every_public_name():
    api = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in globalopt.__all__ if f"`{name}" not in api] == []
