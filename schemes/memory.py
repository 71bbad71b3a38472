"""A share of the library, as people write it."""

import re
from fractions import Fraction
from math import ceil

from ..errors import InputError

_FRACTION = re.compile(r"(\d{1,30})\s*/\s*(\d{1,30})")
_DECIMAL = re.compile(r"(?=[.,]?\d)(\d{0,30})(?:[.,](\d{0,30}))?(?:e([-+]?\d{1,2}))?\s*(%?)")


def parse_memory(memory: Fraction | str | float, users: int) -> Fraction:
    """M/N from `5/27`, `0.1852` or `18.5%`. A decimal that is t/K rounded means t/K."""
    share = memory if isinstance(memory, Fraction) else _parse(str(memory).strip().lower(), users)
    if share is None or not 0 <= share <= 1:
        raise InputError(
            f"memory is a share of the library from 0 to 1, such as 5/27, 0.1852 or 18.5%, "
            f"not '{memory}'"
        )
    return share


def _parse(text: str, users: int) -> Fraction | None:
    if match := _FRACTION.fullmatch(text):
        return Fraction(int(match[1]), int(match[2])) if int(match[2]) else None
    if not (match := _DECIMAL.fullmatch(text)):
        return None
    whole, digits, exponent, percent = match.groups("")
    unit = Fraction(10) ** (int(exponent or 0) - len(digits) - 2 * len(percent))
    share = int(whole + digits) * unit
    nearest = Fraction(ceil(share * users - Fraction(1, 2)), users)
    rounded = abs(nearest - share) <= unit / 2 or float(nearest) == float(share)
    return nearest if rounded and share <= 1 else share


def memory_text(memory: Fraction, users: int) -> str:
    """`memory` as t/K where it is one, since that is how papers give it."""
    copies = memory * users
    return f"{copies}/{users}" if copies.denominator == 1 and 0 < memory < 1 else str(memory)
