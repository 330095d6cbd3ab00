"""Each cluster as a page, a notebook or a terminal introduces it; many go under a coarse level."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from mixscale.methods.auto.constants import DISSOLVED, STABLE
from mixscale.methods.base.describing import offered_partitions
from mixscale.methods.base.fitting import sizes_of
from mixscale.report.explain import Sentence, cluster_sentences

MOST_AT_A_GLANCE = 12
"""Past this many clusters, a coarser partition leads if the model offers one."""


class Card(NamedTuple):
    """A cluster, or a group of them. `mark` is a cluster's number, or a group's letter."""

    number: int
    mark: str
    name: str
    size: float
    share: float
    stability: float
    firmness: float
    sentence: Sentence
    members: Sequence["Card"] = ()

    @property
    def text(self) -> str:
        return "".join(words for words, _ in self.sentence)

    @property
    def is_untrusted(self) -> bool:
        return round(self.stability, 2) < DISSOLVED

    @property
    def trust(self) -> str:
        """The stability with its meaning; else the firmness, if that is all that is known."""
        if np.isnan(self.stability):
            return "" if np.isnan(self.firmness) else f"{self.firmness:.2f}"
        rounded = round(self.stability, 2)
        word = "stable" if rounded >= STABLE else "doubtful" if rounded >= DISSOLVED else "unstable"
        return f"{rounded:.2f} {word}"


class Outline(NamedTuple):
    """The partition that leads: the model's own, or a coarser one whose cards hold its clusters."""

    model: Any
    cards: list[Card]
    group_of: np.ndarray

    @classmethod
    def of(cls, model: Any) -> "Outline":
        cards, offered = cluster_cards(model), offered_partitions(model)
        coarse = [count for count in offered if 1 < count <= MOST_AT_A_GLANCE]
        if len(cards) <= MOST_AT_A_GLANCE or not coarse:
            return cls(model, cards, np.arange(len(cards)))
        group_of = np.empty(len(cards), np.int32)
        group_of[offered[len(cards)]] = offered[max(coarse)]
        leading = model.at(max(coarse))
        by_size = sorted(cards, key=lambda card: -card.size)
        groups = [
            group._replace(
                mark=ascii_uppercase[group.number],
                members=[card for card in by_size if group_of[card.number] == group.number],
            )
            for group in cluster_cards(leading)
        ]
        return cls(leading, groups, group_of)

    @property
    def is_nested(self) -> bool:
        return len(self.cards) < len(self.group_of)

    @property
    def trust_heading(self) -> str | None:
        """What the cards' `trust` is."""
        if not all(np.isnan(card.stability) for card in self.cards):
            return "Stability"
        return None if np.isnan(self.cards[0].firmness) else "Firmness"


def cluster_cards(model: Any) -> list[Card]:
    sizes, names, sentences = sizes_of(model), model.names_, cluster_sentences(model)
    unknown = np.full(len(sizes), np.nan)
    stability, firmness = (getattr(model, name, unknown) for name in ("stability_", "firmness_"))
    return [
        Card(at, str(at), names[at], size, size / sizes.sum(), stability[at], firmness[at], words)
        for at, (size, words) in enumerate(zip(sizes.tolist(), sentences, strict=True))
    ]
