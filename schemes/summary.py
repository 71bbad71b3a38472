"""The figures that every command gives of its scheme."""

from .candidate import Candidate
from .scheme import Scheme


def summary(scheme: Scheme | Candidate) -> dict[str, int | str]:
    return {
        "scheme": scheme.name,
        "users": scheme.users,
        "access": scheme.access,
        "packets": scheme.packets,
        "memory": str(scheme.memory),
        "load": str(scheme.load),
    }
