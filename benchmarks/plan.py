"""Times `ringcast plan` on the paper's largest ring against its K = 27 example."""

import subprocess
import sys
import time
from statistics import median

RINGS = ["-K 27 -L 3 --memory 5/27", "-K 3125 -L 5 --memory 369/3125"]
RUNS = 11
TARGET = 2


def seconds(ring: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "ringcast", "plan", *ring.split()]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    # The rings take turns, so that a busy spell slows both alike.
    runs = [[seconds(ring) for ring in RINGS] for _ in range(RUNS)]
    small, large = map(median, zip(*runs, strict=True))
    print(f"K = 27: {small:.3f} s; K = 3125: {large:.3f} s; ratio {large / small:.2f}")
    if large > TARGET * small:
        sys.exit(f"The ratio is above the target of {TARGET}.")


if __name__ == "__main__":
    main()
