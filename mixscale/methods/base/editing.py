"""A fitted estimator's names and merges, the same for every method."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixscale.data.blocks import Block
from mixscale.data.schema import Schema
from mixscale.errors import InputError
from mixscale.methods.base.describing import describe_merged
from mixscale.methods.base.description import Description, added_up
from mixscale.methods.base.edits import Edits, checked_names, merged_numbers, relabelled
from mixscale.methods.base.showing import Showing
from mixscale.methods.base.shown_rows import LabelledSample
from mixscale.methods.fit import Fit
from mixscale.methods.storage import models
from mixscale.methods.storage.archive import rebuild
from mixscale.methods.storage.shapes import Indices, check, sums_shapes
from mixscale.stats.sums import ClusterSums


class Editing(Showing):
    """The part of `Clusterer` that a user steers after the fit."""

    _restore: Callable[..., Self]
    _result: Fit
    _segments: ClusterSums
    _cautioned: list[str]
    _sample: LabelledSample | None
    schema_: Schema
    seed_: int
    n_clusters_: int

    _edits = Edits()
    _description: Description | None = None
    _described_rows: Block | None = None

    @property
    def names_(self) -> np.ndarray:
        check_is_fitted(self)
        names = {**self._edits.automatic, **self._edits.given}
        if len(names) < self.n_clusters_:
            names = self._named_from_traits(names)
        return np.array([names[at] for at in range(self.n_clusters_)], dtype=object)

    def rename(self, names: Mapping[int | str, str]) -> Self:
        """Give clusters names. Their numbers stay.

        Parameters
        ----------
        names : mapping of cluster to str
            Such as ``{0: "Loyal"}``. A cluster is its number, or its present name.

        Returns
        -------
        estimator
            A fitted model. Its profile, label files and exports gain the names, and the other
            clusters keep their automatic ones. This model is unchanged.
        """
        present = self.names_.tolist()
        given = checked_names(names, present, self._edits.given)
        automatic = {
            cluster: name
            for cluster, name in enumerate(present)
            if cluster not in given and name not in given.values()
        }
        other = copy.copy(self)
        other._edits = self._edits._replace(given=given, automatic=automatic)
        return other

    def merge(self, clusters: Sequence[Any]) -> Self:
        """Make several clusters one, without fitting again.

        Parameters
        ----------
        clusters : sequence of clusters, or a sequence of those
            Numbers or names: ``[3, 5]``, or ``[[0, 1], [3, 5]]`` for two unions. A union takes its
            lowest member's number, and later clusters move up to leave no gap.

        Returns
        -------
        estimator
            A fitted model with its own labels, profile and predictions. This one is unchanged.
            A method's own parameters, such as `means_`, stay those of the fitted clusters.
        """
        numbers = merged_numbers(clusters, self.names_.tolist())
        sums = ClusterSums(*(added_up(part, numbers) for part in self._segments))
        labels = relabelled(self._result.labels, numbers)
        fit = self._result._replace(labels=labels, n_clusters=len(sums.sizes), selection=None)
        other = copy.copy(self)._restore(fit, self.schema_, sums, self.seed_)
        other._edits = self._named_edits().merged(numbers, self._segments.sizes)
        other._description = describe_merged(self, numbers)
        other._cautioned = [f"Before the merge: {_unmarked(text)}" for text in self._cautioned]
        if (sample := self._sample) is not None:
            other._sample = sample._replace(labels=numbers[sample.labels])
        return other

    def _named_edits(self) -> Edits:
        """The edits, with the automatic names fixed as they are now."""
        given = self._edits.given
        automatic = {at: name for at, name in enumerate(self.names_) if at not in given}
        return self._edits._replace(automatic=automatic)

    def _inherited_edits(self, n_clusters: int) -> Edits:
        """The names and sizes of the model in `init`, whose numbers a new fit keeps."""
        init, edits = getattr(self, "init", None), None
        if isinstance(init, Editing):
            edits, sums, schema = init._named_edits(), init._segments, init.schema_
        elif isinstance(init, str | os.PathLike) and init != getattr(type(self), "init", None):
            with suppress(InputError):  # it may as well be a file of labels, or a kind of start
                sums, schema = models.load_segments(init)
                edits = rebuild(Edits, models.load_additions(init).get("edits", {}))
        if edits is None:
            return Edits()
        return Edits(
            given={at: name for at, name in edits.given.items() if at < n_clusters},
            automatic={at: name for at, name in edits.automatic.items() if at < n_clusters},
            earlier_sizes=sums.sizes * schema.lightest_weight,
        )

    def _additions(self) -> dict[str, Any]:
        """What is stored beside the fit."""
        return {"edits": self._named_edits(), "description": self._description}

    def _restore_additions(self, stored: Mapping[str, Any]) -> None:
        self._edits = rebuild(Edits, stored.get("edits", {}))
        self._description = rebuild(Description, stored.get("description"))
        count = self.n_clusters_
        if (merged_into := self._edits.merged_into) is not None:
            check(merged_into, Indices((None,), count), "merged_into")
        if not {*self._edits.given, *self._edits.automatic} <= set(range(count)):
            raise ValueError("a name belongs to no cluster")
        if self._description and (figures := self._description.of(count)):
            shape = count, len(self.schema_.with_described.numeric)
            expected: dict[str, Any] = dict.fromkeys(figures._fields, shape)
            expected["described"] = sums_shapes(self.schema_.only_described.layout, count)
            check(figures, expected, "description")


def _unmarked(caution: str) -> str:
    return caution.removeprefix("Before the merge: ")
