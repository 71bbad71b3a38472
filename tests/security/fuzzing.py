"""Seeded ways to cut and alter an input. `make fuzz` sets how long they run, and the seed."""

import os

from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 40))
SEED = int(os.environ.get("FUZZ_SEED", 0))

NUMBERS = [-1, 0, 1, 2, 4, 5, 255, 256, 2**31, 2**32 - 1, 2**32, 2**63 - 1, 2**63, 2**64 - 1]
TOKENS = [
    *(str(number).encode() for number in NUMBERS),
    *rb'nan inf 1e999 -0.5 true null [] {} "" [[ " , ; * & \\ / .. ~nobody \u0000 \ud800'.split(),
    *(b"\0", b"\n", b"\r", b"\t", b"\xff\xfe", b"\xef\xbb\xbf", b"\xdd\xff\xff\xff\xff", b"\xc1"),
    *("²".encode(), "٣".encode(), b"9" * 5000, b"[" * 2000, b"\x91" * 2000),
]
VALUES = st.sampled_from(
    [*NUMBERS, None, True, 0.5, "", "x", "\0", "1/0", b"", bytes(32), [], [[]], {}]
)


def fuzz(*strategies, **named):
    """`given`, with the run's length and seed."""
    chosen = settings(
        max_examples=EXAMPLES, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    return lambda test: seed(SEED)(chosen(given(*strategies, **named)(test)))


@st.composite
def altered(draw, *samples):
    """One of `samples`, cut short, or with bytes flipped, dropped, repeated or put in."""
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        at, span = draw(st.integers(0, len(data))), draw(st.integers(0, 12))
        head, part, tail = data[:at], data[at : at + span], data[at + span :]
        match draw(st.sampled_from(["flip", "replace", "insert", "cut", "drop", "repeat"])):
            case "flip":
                data = head + bytes(byte ^ 1 << span % 8 for byte in data[at:][:1]) + data[at + 1 :]
            case "replace":
                data = head + draw(st.sampled_from(TOKENS) | st.binary(max_size=8)) + tail
            case "insert":
                data = head + draw(st.sampled_from(TOKENS)) + part + tail
            case "cut":
                data = head
            case "drop":
                data = head + tail
            case "repeat":
                data = head + part + part + tail
    return data


@st.composite
def reshaped(draw, tree):
    """Lists and dicts with one value changed or left out. These get past the syntax."""
    if not isinstance(tree, list | dict) or not tree or draw(st.integers(0, 9)) == 9:
        return draw(VALUES)
    copy = tree.copy()
    key = draw(st.sampled_from(list(tree) if isinstance(tree, dict) else range(len(tree))))
    if draw(st.integers(0, 9)) == 9:
        del copy[key]
    else:
        copy[key] = draw(reshaped(tree[key]))
    return copy
