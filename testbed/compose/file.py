"""The Compose file for a ring."""

import json
import re
import shlex
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from ...common.text import printable
from ...errors import InputError
from ...schemes.memory import memory_text
from ...schemes.scheme import Scheme
from ..dashboard.service import PORT
from .steps import SAMPLE_BYTES, holders, sample_count

MAX_USERS = 500
"""A Linux bridge has 1,023 ports, and the site's network has 2K + 1 members."""
HEADING = b"# A Ringcast site with "
_WATCHING_SECONDS = 45

_NODE = """\
node-{k}:
    <<: *node
    command: [node, --config, node-{k}.toml, --listen, "0.0.0.0:8080", --advertise, node-{k}]
    volumes: ["node-{k}:/data"]"""
_USER = 'user-{k}: {{<<: *user, volumes: ["user-{k}:/data"]}}'


def compose_file(scheme: Scheme, flags: Sequence[str], scheme_file: Path | None = None) -> str:
    """`flags` choose `scheme` again inside the container, with `scheme_file` if there is one."""
    if scheme.users > MAX_USERS:
        raise InputError(f"one Docker network has room for K = {MAX_USERS}, not {scheme.users}")
    ring, names = range(scheme.users), holders(scheme.users)
    handouts = [f"- {name}:/site/{name}" for name in names]
    shown = arguments = list(flags)
    if scheme_file:
        inside = f"/scheme/{scheme_file.name}"
        shown, arguments = ([*flags, "--scheme", path] for path in (str(scheme_file), inside))
        paths = f"source: {_quoted(str(scheme_file.absolute()))}, target: {_quoted(inside)}"
        handouts.append(f"- {{type: bind, {paths}, read_only: true}}")
    bits = 8 * SAMPLE_BYTES * sample_count(scheme.users) * scheme.load / scheme.users
    share = memory_text(scheme.memory, scheme.users)
    values = {
        "ring": [f"K={scheme.users}, L={scheme.access}, M/N={share}"],
        "flags": [printable(shlex.join(shown))],
        "arguments": [", ".join(map(_quoted, arguments))],
        "port": [str(PORT)],
        "rate": [f"{max(1, round(bits / _WATCHING_SECONDS / 1e6))}Mbit"],
        "handouts": handouts,
        "members": [member.format(k=k) for member in (_NODE, _USER) for k in ring],
        "finished": [f"user-{k}: {{condition: service_completed_successfully}}" for k in ring],
        "volumes": [f"{name}: {{}}" for name in names],
    }
    template = resources.files(__package__).joinpath("template.yml").read_text("utf-8")
    # A value of several lines keeps the indent of its mark.
    return re.sub(r"( *)@(\w+)", lambda m: "\n".join(m[1] + v for v in values[m[2]]), template)


def _quoted(text: str) -> str:
    """A YAML string in which Compose finds no variable."""
    return json.dumps(text, ensure_ascii=False).replace("$", "$$")
