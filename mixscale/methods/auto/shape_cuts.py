"""Where to cut the neighbour graph: at the joins across which the rows thin out.

The constants were set on two thirds of the designs of `python -m benchmarks.shapes`.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mixscale.graph.leaks import LeakTree, local_links
from mixscale.methods.auto.constants import BINS, LEAST_ROWS
from mixscale.stats.modes import Valley, thinnest

_DROP = 5.0  # halving an evenly filled curve doubles its leak, and chance seldom adds as much again
_EVIDENCE = 4.5  # of a valley, in deviations; the best of a flat graph's many cuts has about 4
# Contrasts: how many times less a set leaks than its own parts did. One of the first is worth a
# test. A bend can pass for a valley in a small set or a wide window, but seldom has the second.
# No chance gap in a thin curve was seen to have the third.
_CONTRAST, _HIGH_CONTRAST, _BEYOND_CHANCE = 3.0, 12.0, 100.0
_CHANCE_GAP = 5.3  # deviations; the widest of a thin curve's thousands of gaps stays below it
_STRIP = 0.28  # width over length, of rows on one thin curve; two blobs that touch have 0.4 or more
_THINNED = 0.8  # the fullness of normal clusters 3 deviations apart is 0.65, and of a curve 1
_WINDOWS = (20, 60, 180)  # rows on each side of a contact: few for narrow gaps, many for shallow


def pieces_of(points: np.ndarray, count: int | None = None) -> np.ndarray:
    """Each row's piece of the graph. With a `count`, the cuts that are real come first."""
    tree = LeakTree.of(points)
    real = _real_joins(points, tree)
    n_cuts = np.count_nonzero(real) if count is None else count - 1
    return tree.without(np.argsort(real, kind="stable")[::-1][:n_cuts])


def _real_joins(points: np.ndarray, tree: LeakTree) -> np.ndarray:
    """Which joins unite different clusters, as a mask of shape (n_joins,)."""
    sizes = np.diff(tree.spans).min(axis=1)
    large = sizes >= LEAST_ROWS
    falls = large * np.append(1, tree.leaks[:-1] / tree.leaks[1:])
    # A drop that chance could just explain gives way to a steeper one that follows.
    is_steepest = falls >= np.maximum.accumulate(falls[::-1])[::-1]
    drops = falls >= np.where(is_steepest, _DROP, 2 * _DROP)
    is_high = tree.contrasts >= _HIGH_CONTRAST
    hopeful = is_high | ((tree.contrasts >= _CONTRAST) & (sizes >= _WINDOWS[1]))
    real = np.zeros(len(large), bool)
    for join in np.flatnonzero(large & (drops | hopeful)).tolist():
        first, second = tree.sides(join)
        contact = points[tree.ends[join]].mean(axis=0)
        valleys = local_valleys(points[first], points[second], contact)
        if drops[join] and (valleys or tree.contrasts[join] >= _BEYOND_CHANCE):
            real[join:] = large[join:]  # every set that is left is a cluster
            break
        needed = _EVIDENCE * np.array([1, 1, 1 if is_high[join] else 2])
        real[join] = any(v.z_score >= least for v, least in zip(valleys, needed, strict=False))
    # A set that holds several clusters is no part of another.
    cuts, (firsts, _, lasts) = np.sort(tree.spans[real, 1]), tree.spans.T
    return large & (np.searchsorted(cuts, lasts) > np.searchsorted(cuts, firsts, "right"))


def parted_by_valleys(points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float]:
    """Join the blobs that touch with no valley between them.

    Returns each row's new label, and the least depth of a valley that parts two of the new sets.
    """
    labels = np.unique(labels, return_inverse=True)[1]
    count, links = labels.max() + 1, local_links(points).tocoo()
    crossing = np.flatnonzero(labels[links.row] < labels[links.col])
    crossing = crossing[np.argsort(-links.data[crossing], kind="stable")]
    pairs = labels[links.row[crossing]] * count + labels[links.col[crossing]]
    strongest = crossing[np.unique(pairs, return_index=True)[1]]
    touching, depths = np.zeros((count, count), bool), np.ones((count, count))
    for head, tail in zip(links.row[strongest], links.col[strongest], strict=True):
        pair = labels[head], labels[tail]
        sides = points[labels == pair[0]], points[labels == pair[1]]
        contact = (points[head] + points[tail]) / 2
        valleys = local_valleys(*sides, contact)
        # Large blobs can have a valley wider than any window. Two whole arcs only seem to.
        if max(_fullness(side, contact) for side in sides) < _THINNED:
            valleys.append(_valley_along(*sides, _discriminant(*sides)))
        valley = max(valleys, default=Valley())
        touching[pair], depths[pair] = valley.z_score < _EVIDENCE, valley.depth
    joined = connected_components(csr_array(touching), directed=False)[1]
    return joined[labels], float(depths[joined[:, None] != joined].min(initial=1))


def local_valleys(first: np.ndarray, second: np.ndarray, contact: np.ndarray) -> list[Valley]:
    """For each window, the valley between the rows of two sets that lie nearest their contact.

    Whole sets may wind around each other. Near the contact they are straight enough for a line.
    There are none if the sets meet end to end on a thin curve, across a gap that chance explains.
    """
    first, second = (
        side[np.argsort(np.square(side - contact).sum(axis=1), kind="stable")]
        for side in (first, second)
    )
    valleys = []
    for n_rows in _WINDOWS:
        near = first[:n_rows], second[:n_rows]
        valleys.append(_valley_along(*near, _discriminant(*near)))
        if max(valleys).z_score < _CHANCE_GAP and _is_strip(*near):
            return []
    return valleys


def _fullness(rows: np.ndarray, contact: np.ndarray) -> float:
    """How densely a set's rows lie at its edge, as a share of how densely around its middle.

    A ball around the middle holds half of the rows. One as large on the edge of an evenly filled
    set holds half as many.
    """
    middle = rows[np.square(rows - rows.mean(axis=0)).sum(axis=1).argmin()]
    reach = np.median(np.square(rows - middle).sum(axis=1))
    return float(4 * np.mean(np.square(rows - contact).sum(axis=1) <= reach))


def _is_strip(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether these rows keep close to the line from one set's mean to the other's."""
    rows, step = np.vstack([first, second]), second.mean(axis=0) - first.mean(axis=0)
    along = (rows @ step).var() / max(step @ step, 1e-30)
    return bool(rows.var(axis=0).sum() - along <= _STRIP**2 * along)


def _discriminant(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Fisher's direction, from the first set of points to the second."""
    residuals = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    scatter = residuals.T @ residuals
    scatter += (1e-9 * scatter.trace() + 1e-30) * np.eye(len(scatter))  # rows may lie on a line
    return np.linalg.solve(scatter, second.mean(axis=0) - first.mean(axis=0))


def _valley_along(first: np.ndarray, second: np.ndarray, direction: np.ndarray) -> Valley:
    """The thinnest place between the medians of two sets of points, projected on a line."""
    places = first @ direction, second @ direction
    low, high = map(np.median, places)
    if not high > low:
        return Valley()
    shares = (np.concatenate(places) - low) / (high - low)
    return thinnest(np.histogram(shares, 2 * BINS, (-0.5, 1.5))[0], BINS // 2)


def mean_leak(links: csr_array, labels: np.ndarray) -> float:
    """The share of a cluster's link weight that leaves it, averaged over the clusters."""
    edges = links.tocoo()
    owners = labels[edges.row]
    leaving = np.bincount(owners, edges.data * (owners != labels[edges.col]))
    volumes = np.bincount(owners, edges.data)
    return float(np.mean(leaving[volumes > 0] / volumes[volumes > 0]))
