"""The package as a user gets it: built, and installed away from the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    source, pip, ringcast = tmp_path / "source", "venv/bin/pip", "venv/bin/ringcast"
    leftovers = shutil.ignore_patterns(".*", "build", "*.egg-info", "ringcast-demo", "__pycache__")
    shutil.copytree(ROOT, source, ignore=leftovers)
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "test", cwd=source)
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    run(pip, "wheel", "--no-deps", source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("ringcast-*.whl")

    for package in (wheel, f"git+{source.as_uri()}"):
        run(pip, "install", "--no-compile", package, cwd=tmp_path)
        result = json.loads(run(ringcast, "demo", "--json", cwd=tmp_path))
        assert (result["scheme"], result["verified"]) == ("search", 27)  # the catalogue is there
        (package_folder,) = tmp_path.glob("venv/lib/*/site-packages/ringcast")
        for page in (ROOT / "testbed").rglob("*.*"):
            if page.suffix != ".pyc":
                assert (package_folder / page.relative_to(ROOT)).exists()
        run(pip, "uninstall", "--yes", "ringcast", cwd=tmp_path)
