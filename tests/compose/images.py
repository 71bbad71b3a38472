"""Stand-ins for the two public images, built without a container registry. Needs root."""

import hashlib
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
RECIPE = HERE / "stand-ins.Dockerfile"
PROJECT = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())
REQUIREMENTS = PROJECT["build-system"]["requires"] + PROJECT["project"]["dependencies"]


def stand_ins():
    """The variables that name them. They are kept, and built anew when their inputs change."""
    tag = hashlib.sha256(repr((RECIPE.read_text(), REQUIREMENTS)).encode()).hexdigest()[:12]
    names = {kind: f"ringcast-stand-in-{kind}:{tag}" for kind in ("python", "mosquitto")}
    if not all(map(_exists, names.values())):
        _debian()
        with tempfile.TemporaryDirectory() as context:
            _wheels(Path(context, "wheels"))
            Path(context, "Dockerfile").write_text(RECIPE.read_text())
            for kind, name in names.items():
                _run("docker", "build", "--network=none", "--target", kind, "--tag", name, context)
    return {f"RINGCAST_{kind.upper()}_IMAGE": name for kind, name in names.items()}


def _debian():
    name = "ringcast-stand-in-debian:bookworm"
    if _exists(name):
        return
    with tempfile.TemporaryDirectory() as folder:
        root, archive = f"{folder}/root", f"{folder}/root.tar"
        packages = "--include=busybox,mosquitto,netbase,python3-pip"
        _run("debootstrap", "--variant=minbase", packages, "bookworm", root)
        _run("tar", "-C", root, "--exclude=*.deb", "--exclude=__pycache__", "-cf", archive, ".")
        _run("docker", "import", archive, name)


def _wheels(folder):
    """Wheels alone, since the slim image has no compiler."""
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
    _run(*download, "--python-version=3.11", "--dest", folder, *REQUIREMENTS)


def _exists(image):
    return (
        subprocess.run(["docker", "image", "inspect", image], capture_output=True).returncode == 0
    )


def _run(*command):
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)
