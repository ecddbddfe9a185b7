"""Between a model's labels and the data as users hold it."""

from __future__ import annotations

from typing import Any

from pmmhmm.outputs.labelling import bin_centres, check_labels

__all__ = ["bin_centres", "check_labels"]


def labels_for(model: Any, data: Any) -> Any:
    return model._observations(data)


def check_dt(model: Any, data: Any) -> None:
    model._check_dt(data)
