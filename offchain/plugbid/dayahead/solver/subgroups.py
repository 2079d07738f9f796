"""Section 2.2.1: clusters by arrival and departure, each cut into equal groups by initial charge."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from plugbid.dayahead.solver.stays import Stays
from plugbid.units import Floats, Ints

_TRIES = 8
_MOST_FITTED = 5_000


def subgroups_of(stays: Stays, random: np.random.Generator, clusters: int, groups: int) -> Ints:
    """Subgroup c × `groups` + g is group g of cluster c. Clusters go by mean arrival, and may be empty.

    Centres are fitted to the first vehicles, so these should come in a mixed order.
    """
    hours = np.column_stack([stays.arrival, stays.ready_by]) / 3600
    cluster = vq(hours, _centres(hours[:_MOST_FITTED], clusters, random))[0].astype(np.int64)
    charge = stays.initial_wh / np.maximum(stays.capacity_wh, 1)
    subgroup: Ints = cluster * groups
    for members in (np.flatnonzero(cluster == each) for each in range(clusters)):
        # By rank, since over a quarter of the paper's fleet has the same initial charge.
        by_charge = members[np.argsort(charge[members], kind="stable")]
        subgroup[by_charge] += np.arange(len(members)) * groups // max(len(members), 1)
    return subgroup


def _centres(hours: Floats, clusters: int, random: np.random.Generator) -> Floats:
    centres = np.unique(hours, axis=0)
    if len(centres) > clusters:
        with warnings.catch_warnings(action="ignore"):  # a try that empties a cluster loses to the others
            tries = [kmeans2(hours, clusters, iter=30, minit="++", seed=random)[0] for _ in range(_TRIES)]
        centres = min(tries, key=lambda found: float((vq(hours, found)[1] ** 2).sum()))
    return np.asarray(centres[np.argsort(centres[:, 0], kind="stable")])
