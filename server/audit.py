"""After a stripe fails its check: whose bytes were wrong?"""

import hashlib
from collections.abc import Mapping

from ..common.rounds import Round
from ..common.sums import MissingFileError
from ..schemes.decoding import recipe
from .snapshot import Snapshot, Version


def audit(
    snapshot: Snapshot,
    versions: Mapping[bytes, Version],
    round_: Round,
    user: int,
    evidence: Mapping[int, bytes],
) -> tuple[list[bytes], list[int]]:
    """The server's own files that are damaged or, if none is, the nodes that answered wrongly."""
    damaged = [
        stripe.file
        for stripe in round_.stripes
        if not (version := versions.get(stripe.file)) or not snapshot.intact(version, stripe.number)
    ]
    if damaged:
        return damaged, []
    wrong = []
    with snapshot.files() as files:
        for node, reading in round_.readings(user, recipe(round_.scheme, user)).items():
            truth = hashlib.sha256()
            try:
                for chunk in round_.query(reading).answer(files.read):
                    truth.update(chunk)
            except MissingFileError as error:
                return [error.file], []
            if node in evidence and evidence[node] != truth.digest():
                wrong.append(node)
    return [], wrong
