"""The package as users get it, away from the checkout."""

import shutil
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from support.data import ROOT
from support.processes import json_of, run
from support.studies import write_study

PACKAGES = {
    "globalopt": "globalopt",
    "solvers": "globalopt/solvers",
    "cluster": "globalopt/cluster",
    "studies": "globalopt/studies",
}


def succeed(*line, cwd=None):
    finished = run(list(map(str, line)), cwd=cwd)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository with the checkout's files as they are now."""
    copy = tmp_path_factory.mktemp("source")
    for name in succeed(
        "git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for arguments in (("init", "-q"), ("add", "."), (*author, "commit", "-qm", "Copy")):
        succeed("git", *arguments, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed(
        sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source
    )  # by way of the sdist
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_under_one_top_level_name(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    wanted = {
        f"{target}/{path.relative_to(source / folder)}"
        for folder, target in PACKAGES.items()
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    assert wanted - held == set()
    assert {name.split("/")[0] for name in held} == {"globalopt"}


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_a_study(origin, source, wheel, tmp_path):
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    site = Path(succeed(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    # Lends the dependencies. A folder added this way has its own .pth files ignored, and the checkout with them.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    package = wheel if origin == "wheel" else f"git+{source.as_uri()}"
    succeed(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "-I",
        package,
        cwd=tmp_path,
    )
    assert succeed(python, "-c", "import globalopt; print(globalopt.__file__)", cwd=tmp_path).startswith(
        str(site)
    )

    succeed(tmp_path / "env" / "bin" / "globalopt", "init", "lift_to_drag", "--out", "example", cwd=tmp_path)
    assert (tmp_path / "example" / "run_xfoil.sh").is_file()

    # Users have modules with these names.
    (tmp_path / "solvers.py").write_text("OURS = True")
    (tmp_path / "cluster.py").write_text("OURS = True")
    study = write_study(tmp_path)
    with (tmp_path / "model.py").open("a") as model:
        model.write("\nimport solvers, cluster\nassert solvers.OURS and cluster.OURS\n")
    flags = ["--backend", "dask", "--workers", "1", "--json"]  # one worker fixes the order of results
    finished = run([tmp_path / "env" / "bin" / "globalopt", "run", study, *flags], cwd=tmp_path)
    assert json_of(finished)["best"]["objective"] == pytest.approx(0.5, abs=1e-5)
