"""Text as people read and type it."""


def printable(text: str) -> str:
    """`text` on one line, with control characters and undecodable bytes escaped."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
