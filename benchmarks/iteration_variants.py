"""Which reading of Algorithm 1 gives the paper's iteration counts? Mean iterations a scan.

Run it from the top of the checkout: python -m benchmarks.iteration_variants
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from jmpda.simulation.scans import paper_scans

PAPER = {5: 7, 15: 74, 30: 115}
DELTA = 1e-5


def iterations(hit, miss, clutter, *, alternate=False, on_beliefs=False, delta=DELTA) -> int:
    """Algorithm 1 in plain NumPy, from all ones. `hit` is `[rows, detections]`."""
    from_target = from_detection = np.ones_like(hit)
    watched = np.array([hit / (1 + hit)] if on_beliefs else [from_target, from_detection])
    for count in range(1, 100_000):
        terms = hit * from_detection
        fresh = 1 / (miss[:, None] + (terms.sum(axis=1, keepdims=True) - terms))
        terms = hit * (fresh if alternate else from_target)
        from_target, from_detection = fresh, 1 / (clutter + (terms.sum(axis=0) - terms))
        now = np.array([from_target, from_detection])
        if on_beliefs:
            now = 1 - 1 / (1 + hit * now.prod(axis=0, keepdims=True))
        if np.abs(now - watched).max() <= delta:
            return count
        watched = now
    raise RuntimeError("Algorithm 1 did not converge")


def gated(hit, miss, clutter) -> int:
    """Pairs with ψ under 100 are dropped, which is about a 99% gate."""
    return iterations(np.where(hit > 100 * np.outer(miss, clutter), hit, 0), miss, clutter)


def as_ratios(hit, miss, clutter) -> int:
    return iterations(hit / np.outer(miss, clutter), np.ones_like(miss), np.ones_like(clutter))


VARIANTS: dict[str, Callable[..., int]] = {
    "To the letter": iterations,
    "Alternating updates": partial(iterations, alternate=True),
    "δ applied to the beliefs": partial(iterations, on_beliefs=True),
    "δ = 1e-3": partial(iterations, delta=1e-3),
    "A 99% gate": gated,
    "Evidence divided through to ψ": as_ratios,
    "Clutter evidence 1 in place of 1/V": lambda h, m, c: iterations(h, m, np.ones_like(c)),
}


def main() -> None:
    scenes = [
        [
            (np.exp(log_hit).reshape(log_miss.size, -1), np.exp(log_miss).ravel(), np.exp(clutter))
            for log_hit, log_miss, clutter in paper_scans(targets, ["FE", "FF"])
        ]
        for targets in PAPER
    ]
    print(f"| Targets | {' | '.join(map(str, PAPER))} |\n{'|---' * (1 + len(PAPER))}|")
    print(f"| The paper | {' | '.join(map(str, PAPER.values()))} |")
    for name, count in VARIANTS.items():
        means = (f"{np.mean([count(*scan) for scan in scans]):.0f}" for scans in scenes)
        print(f"| {name} | {' | '.join(means)} |", flush=True)


if __name__ == "__main__":
    main()
