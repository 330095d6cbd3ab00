"""Running several starts side by side, and dropping those that fall behind."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Protocol, TypeVar

from mixscale.engine.threads import parallel_map

# A round may score this many cells, so on a small table every start converges in its first round.
_ROUND_CELLS = 1 << 22
_LEAST_ROUND = 2  # iterations; two are needed to see a gain
# A start is dropped when it trails by more than this many times its last gain. EM's gains shrink
# geometrically, so this is all that it can still gain unless they shrink by under a tenth a step.
_HORIZON = 10


class Progress(Protocol):
    """Where a start has got to."""

    @property
    def history(self) -> list[float]:
        """The objective at each iteration."""

    @property
    def n_empty(self) -> int:
        """How many clusters have no rows."""


Run = TypeVar("Run", bound=Progress)


def multi_start(
    starts: Sequence[Iterator[Run]],
    n_cells: int,
    rival: float = math.inf,
    criterion: Callable[[Run], float] | None = None,
    halving: bool = False,
) -> Run:
    """The best end of these starts, each of which yields its state after every iteration.

    An iteration scores `n_cells` cells. `rival` is an objective that has been reached already.
    With a `criterion`, the start that has the lowest wins, and not that with the lowest objective.
    With `halving`, each round also drops the worse half. That is for many clusters, where starts
    gain a little for dozens of iterations, and so always seem able to catch up.
    """

    def standing(at: int) -> tuple[int, float]:
        return rank(runs[at]) if criterion is None else (runs[at].n_empty, criterion(runs[at]))

    n_steps = max(_ROUND_CELLS // n_cells, _LEAST_ROUND)
    runs: dict[int, Run] = {}
    live = contenders = list(range(len(starts)))
    while live:
        ends = parallel_map(lambda at: deque(islice(starts[at], n_steps), maxlen=1), live)
        advanced = {at: end[0] for at, end in zip(live, ends, strict=True) if end}
        runs |= advanced
        lead = min([rival, *(run.history[-1] for run in runs.values() if not run.n_empty)])
        live = [at for at, run in advanced.items() if _may_catch_up(run, lead)]
        if halving:
            contenders = sorted(contenders, key=standing)[: (len(contenders) + 1) // 2]
            live = [at for at in live if at in contenders]
    best = min(runs, key=standing)
    if criterion is None:
        return runs[best]
    return [runs[best], *starts[best]][-1]  # it may have been dropped before its end


def rank(run: Progress) -> tuple[int, float]:
    """Lower is better. No objective makes up for an empty cluster."""
    return run.n_empty, run.history[-1]


def _may_catch_up(run: Progress, lead: float) -> bool:
    if run.n_empty or len(run.history) < 2:  # it is about to be restarted, or just has been
        return True
    before, now = run.history[-2:]
    return now - lead <= _HORIZON * abs(before - now)
