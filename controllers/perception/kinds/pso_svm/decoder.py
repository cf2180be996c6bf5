"""PSO-SVM, live."""

from collections.abc import Callable, Sequence

import numpy as np

from controllers.perception.classifiers import Svm, lda
from controllers.perception.features import scaled
from controllers.perception.kinds.pso_svm import fitting
from controllers.perception.kinds.pso_svm.front import Features, PsoSvmSettings
from controllers.perception.model import Decoder, Example, Model, Samples
from controllers.perception.results import PsoSvmResult
from controllers.perception.storage import Weights
from robots import InputError
from robots.interface import Array

_MARGIN = 3.0  # times the calibration's extremes, beyond which EMG is not believed


class PsoSvm(Decoder[PsoSvmSettings]):
    """Tells all classes apart, and those within each group.

    A result is a `PsoSvmResult`. Each group is a method too, scored on its own classes only.
    """

    Settings = PsoSvmSettings
    fixed = ("window", "ar_order", "logarithm", "shape_weight", "groups", "reserved", "band")

    def __init__(self, model: Model[PsoSvmSettings], method: str) -> None:
        super().__init__(model, method)
        self._features, heads = Features(model), fitting.heads(model)
        if method != model.kind:
            heads = {name: members for name, members in heads.items() if name == method}
            self.scope = [model.classes[n] for n in heads[method]] if heads else None
        weights, count = model.weights, len(model.classes)
        self._machines = [
            (
                Svm(weights, f"svm.{name}", count),
                weights[f"svm.{name}.mean"],
                self._features.emphasis(name) / weights[f"svm.{name}.scale"],
            )
            for name in heads
        ]

    @classmethod
    def methods(cls, model: Model[PsoSvmSettings]) -> tuple[str, ...]:
        """Name the machine over all classes, the LDA, and each group's machine."""
        return (model.kind, "lda", *list(fitting.heads(model))[1:])

    @classmethod
    def fit(
        cls,
        model: Model[PsoSvmSettings],
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        """Search C and sigma on `validation`, and fit on `training`."""
        if taken := {fitting.ALL, "lda", model.kind} & set(model.settings.groups):
            raise InputError(f"groups: the name '{taken.pop()}' is taken; choose another")
        return fitting.fit(model, training, validation, progress)

    @classmethod
    def refit(
        cls, model: Model[PsoSvmSettings], tuned: Weights, trials: Sequence[Example]
    ) -> Weights:
        """Fit again on all trials, with the C and sigma that were found."""
        return fitting.fit(model, trials, (), tuned=tuned)

    def decode(self, new: Samples) -> Array | None:
        """Classify the window that these samples end."""
        features, weights = self._features, self.model.weights
        row = features.push(new)
        if row is None:
            return None
        if self.method == "lda":
            return lda(scaled(row[features.hudgins], weights, "hudgins"), weights, "lda")
        point = features.for_svm(row)
        first, *groups = (svm((point - mean) * gain) for svm, mean, gain in self._machines)
        filtered, unfiltered = features.levels(row)
        valid = (filtered >= weights["levels.low"] / _MARGIN) & (
            unfiltered <= weights["levels.high"] * _MARGIN
        )
        within = sum(groups, np.zeros_like(first))
        return np.hstack(PsoSvmResult(first, within, filtered.sum(), bool(valid.all())))
