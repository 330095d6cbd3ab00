"""Whether a table calls for more than a few clusters, and for about how many."""

import numpy as np

from mixscale.engine import Shards
from mixscale.engine.seeds import stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.centroid.merging import FEW_CLUSTERS, N_TREES, grow_tree
from mixscale.stats.sampling import sample_of
from mixscale.stats.separation import Separation

# These bound the count. About 80 equal clusters are the most that 160 pieces reliably cover.
_ROWS = 10_000
_PIECES = 160
_ROWS_PER_PIECE = 10
_STEP = 0.8  # cuts are tried at this ratio until one holds, and then by bisection


def count_many_groups(shards: Shards, seed: int) -> int | None:
    """The finest cut of a tree, up to its best ICL, whose clusters are separate; None if few."""
    layout, rows = shards.layout, sample_of(shards, _ROWS, seed)
    n_pieces = min(_PIECES, rows.n_rows // _ROWS_PER_PIECE)
    if n_pieces <= FEW_CLUSTERS:
        return None
    used = np.ones(layout.n_numeric, bool), np.ones(layout.n_categorical, bool)
    trees = parallel_map(
        lambda at: grow_tree(rows, layout, used, n_pieces, at, stream(seed, "counts", at)),
        range(N_TREES),
    )
    tree = max(trees, key=lambda tree: tree.icl.max())
    separation = Separation(rows, layout, stream(seed, "separation"))
    count = failed = int(tree.icl.argmax()) + 1
    while count > FEW_CLUSTERS and not separation.holds(tree.cut(count)):
        failed, count = count, int(_STEP * count)
    count = max(count, FEW_CLUSTERS)
    while failed - count > 1:
        middle = (count + failed) // 2
        count, failed = (middle, failed) if separation.holds(tree.cut(middle)) else (count, middle)
    return count if count > FEW_CLUSTERS else None
