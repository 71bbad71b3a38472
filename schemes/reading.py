"""A person's own scheme, from a file."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from .check import check
from .files import loads
from .scheme import Scheme


def read_scheme(path: str | PathLike[str], access: int | None = None) -> Scheme:
    """The checked scheme in a scheme file."""
    scheme = replace(loads(Path(path).read_bytes()), name=Path(path).name)
    check(scheme)
    return scheme
