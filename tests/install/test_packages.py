"""A wheel, and an install from git, work away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from support.data import ROOT
from support.programs import find_program

SOURCES = ("engine", "connectors")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The checkout as it stands."""
    folder = tmp_path_factory.mktemp("repository")
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def committed(folder):
    """The address of the folder, as a git repository."""
    author = "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"
    for step in ("init", "add .", "commit -m all"):
        run(find_program("git"), "-C", folder, *author, *step.split())
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, repository)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_source_file_and_the_licence(repository, wheel):
    packed = set(zipfile.ZipFile(wheel).namelist())
    files = (
        path.relative_to(repository / name) for name in SOURCES for path in (repository / name).rglob("*.*")
    )
    assert {name for name in packed if ".dist-info" not in name} == {path.as_posix() for path in files}
    assert any(name.endswith("/LICENSE") for name in packed)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_from_another_folder(source, repository, wheel, tmp_path):
    venv.create(home := tmp_path / "venv")
    python, packages = home / "bin" / "python", next(home.glob("lib/*/site-packages"))
    wanted = wheel if source == "wheel" else committed(repository)
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wanted)
    # The dependencies are borrowed, to spare a download. The checkout is not on this path.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    if source == "git":  # one start with nothing compiled is enough
        for kernel in (ROOT / "engine").rglob("*.nb[ic]"):
            shutil.copy(kernel, packages / kernel.relative_to(ROOT / "engine"))
    for name in SOURCES:
        Path(f"{name}.py").write_text("raise SystemExit('a module of the user has been imported')")

    located = run(
        python, "-c", "import rangerisk as a, rangerisk_connectors as b; print(a.__file__, b.__file__)"
    )
    assert [Path(path).parents[1] for path in located.split()] == [packages] * 2
    table = run(home / "bin" / "rangerisk", "demo", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "VaR 99%" in table
    assert sum(" ok " in line and "%" in line for line in table.splitlines()) >= 12
