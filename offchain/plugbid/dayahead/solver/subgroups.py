"""Section 2.2.1: three clusters by arrival and departure, each cut at the quartiles of initial charge."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from plugbid.dayahead.solver.stays import Stays
from plugbid.units import Floats, Ints

CLUSTERS = 3
QUARTILES = 4

_TRIES = 8
_MOST_FITTED = 5_000


def subgroups_of(stays: Stays, random: np.random.Generator) -> Ints:
    """Subgroup 4c + q is quartile q of cluster c. Clusters go by mean arrival, and a tiny fleet leaves some empty.

    Centres are fitted to the first vehicles, so these should come in a mixed order.
    """
    hours = np.column_stack([stays.arrival, stays.ready_by]) / 3600
    cluster = vq(hours, _centres(hours[:_MOST_FITTED], random))[0].astype(np.int64)
    charge = stays.initial_wh / np.maximum(stays.capacity_wh, 1)
    subgroup: Ints = cluster * QUARTILES
    for members in (np.flatnonzero(cluster == each) for each in range(CLUSTERS)):
        # By rank, since over a quarter of the paper's fleet has the same initial charge.
        by_charge = members[np.argsort(charge[members], kind="stable")]
        subgroup[by_charge] += np.arange(len(members)) * QUARTILES // max(len(members), 1)
    return subgroup


def _centres(hours: Floats, random: np.random.Generator) -> Floats:
    centres = np.unique(hours, axis=0)
    if len(centres) > CLUSTERS:
        with warnings.catch_warnings(action="ignore"):  # a try that empties a cluster loses to the others
            tries = [kmeans2(hours, CLUSTERS, iter=30, minit="++", seed=random)[0] for _ in range(_TRIES)]
        centres = min(tries, key=lambda found: float((vq(hours, found)[1] ** 2).sum()))
    return np.asarray(centres[np.argsort(centres[:, 0], kind="stable")])
