"""The paper's discussion of extended objects, held against enumeration.

An extended object may make up to `limit` detections (the paper's l_max). To imitate it with as
many virtual paths over-counts its events, and the prior that corrects this couples the paths.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from math import factorial, perm, prod

import numpy as np
from scipy.stats import poisson

from .claims import Claim, Trials

COUNTS = Claim("event_counts", "Both formulas count the events", "miscount", 0.0)
EXAMPLE = Claim("event_example", "The example has 9 and 21 events", "miscount", 0.0)
OVERCOUNT = Claim("overcount", "Virtual paths over-count by l!/(l − m)!", "miscount", 0.0)
CORRECTED = Claim(
    "corrected_prior", "The corrected prior restores the posterior", "difference", 1e-12
)
POISSON = Claim("poisson_prior", "Its Poisson form does so too", "difference", 1e-12)
NEEDED = Claim("poisson_correction", "A Poisson count still needs it", "difference", 1e-9, ">")
COUPLED = Claim("not_separable", "The correction does not separate by path", "misfit", 1e-9, ">")

Owners = tuple[int | None, ...]
"""An extended-object event: each detection's target, or None for clutter."""


def count_extended_events(targets: int, detections: int, limit: int) -> int:
    """The paper's |A_EOT|: a sum of multinomial coefficients."""
    return sum(
        perm(detections, sum(counts)) // prod(map(factorial, counts))
        for counts in product(range(limit + 1), repeat=targets)
    )


def count_multipath_events(targets: int, paths: int, detections: int) -> int:
    """The paper's |A_MPDA|: for each choice of detected target-paths, the ways to serve them."""
    return sum(perm(detections, sum(seen)) for seen in product((0, 1), repeat=targets * paths))


def overcount(limit: int, count: int) -> int:
    """The ways to spread `count` detections over `limit` virtual paths: l!/(l − m)!."""
    return perm(limit, count)


def corrected_prior(limit: int, count: int, probability: float) -> float:
    """The prior of one assignment to virtual paths, given the `probability` of its count."""
    return factorial(count) * probability / overcount(limit, count)


def extended_events(targets: int, detections: int, limit: int) -> Iterator[Owners]:
    for owners in product((None, *range(targets)), repeat=detections):
        if all(owners.count(target) <= limit for target in range(targets)):
            yield owners


def multipath_events(targets: int, paths: int, detections: int) -> Iterator[Owners]:
    """The owners in each feasible multipath event. Events that differ by path repeat them."""
    for rows in extended_events(targets * paths, detections, 1):
        yield tuple(None if row is None else row // paths for row in rows)


def check_extended(rng: np.random.Generator) -> Iterator[Trials]:
    """Try every size up to 3 targets, 3 virtual paths and 4 detections."""
    for targets, limit, detections in product((1, 2, 3), (1, 2, 3), range(5)):
        copies = Counter(multipath_events(targets, limit, detections))
        events = list(extended_events(targets, detections, limit))
        counts = np.array([[owners.count(i) for i in range(targets)] for owners in events])
        repeats = np.array([copies[owners] for owners in events])
        yield {
            COUNTS: [
                abs(count_extended_events(targets, detections, limit) - len(events)),
                abs(count_multipath_events(targets, limit, detections) - copies.total()),
            ],
            OVERCOUNT: abs(np.vectorize(overcount)(limit, counts).prod(axis=1) - repeats),
        }
        yield posterior_trials(rng, limit, events, counts, repeats)
    found = np.array([count_extended_events(2, 2, 2), count_multipath_events(2, 2, 2)])
    yield {EXAMPLE: abs(found - [9, 21])}
    yield {COUPLED: [misfit_of_product(limit) for limit in range(2, 9)]}


def posterior_trials(
    rng: np.random.Generator,
    limit: int,
    events: list[Owners],
    counts: np.ndarray,
    repeats: np.ndarray,
) -> Trials:
    """Compare the models' posteriors over `events`, which virtual paths give `repeats` times."""
    targets, detections = counts.shape[1], len(events[0])
    ratios = rng.lognormal(size=(targets, detections))
    likelihood = np.array(
        [prod(ratios[i, j] for j, i in enumerate(owners) if i is not None) for owners in events]
    )

    def difference(probability: np.ndarray, path_prior: np.ndarray) -> float:
        """`probability` is p(m) for each event and target."""
        extended = likelihood * (np.vectorize(factorial)(counts) * probability).prod(axis=1)
        virtual = likelihood * repeats * path_prior.prod(axis=1)
        return abs(extended / extended.sum() - virtual / virtual.sum()).max()

    arbitrary = rng.dirichlet(np.ones(limit + 1), targets)[range(targets), counts]
    mean = rng.uniform(0.5, 3.0, targets)
    counted, weight = poisson.pmf(counts, mean), np.exp(-mean) * mean**counts
    trials = {
        CORRECTED: difference(arbitrary, np.vectorize(corrected_prior)(limit, counts, arbitrary)),
        POISSON: difference(counted, weight / np.vectorize(overcount)(limit, counts)),
    }
    if limit > 1 and detections > 0:
        trials[NEEDED] = difference(counted, weight)
    return trials


def misfit_of_product(limit: int) -> float:
    """How badly the best product of one term per path fits (l − m)!·m!, in its logarithm."""
    seen = np.array(list(product((0, 1), repeat=limit)))
    log_correction = np.log([corrected_prior(limit, count, 1.0) for count in seen.sum(axis=1)])
    terms = np.column_stack([np.ones(len(seen)), seen])
    return abs(terms @ np.linalg.lstsq(terms, log_correction)[0] - log_correction).max()
