"""A fold for each hospital or database of a dataset that has several."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl.errors import InputError, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.fixed import patients_apart, validation_part
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class LeaveOneSourceOut(Scheme):
    """Each source tests once, in the order of their names. A stratified tenth or so of each other source validates.

    A record's source is the `source` in its metadata, which `combined` and `cinc2021` give.
    """

    name = "leave-one-source-out"
    deals_records = True
    seed: int | None = added_setting()

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        corpus = segments.corpus
        if lacking := [item.name for item in corpus.recordings if "source" not in item.metadata]:
            raise InputError(
                f"{corpus.name} gives no source for {some(lacking, 3)}. leave-one-source-out is for cinc2021, or for "
                "several datasets as one, as in dataset: {name: combined, of: [mitdb, svdb]}."
            )
        names, of_record = np.unique([str(item.metadata["source"]) for item in corpus.recordings], return_inverse=True)
        of_segment = of_record[segments.record]
        in_source = {str(names[index]): of_segment == index for index in np.unique(of_segment)}
        if len(in_source) < 2:
            raise InputError(
                f"leave-one-source-out needs two sources, but only {some(in_source)} has segments of this task. "
                "Add a source, or use inter-patient."
            )
        validates = np.logical_or.reduce([validation_part(segments, own, seed) for own in in_source.values()])
        order = f"The folds test these sources in turn: {', '.join(in_source)}."
        for test in in_source.values():
            fold = patients_apart(segments, test, validates & ~test)
            yield Fold(fold.train, fold.val, fold.test, [order, *fold.notes])
