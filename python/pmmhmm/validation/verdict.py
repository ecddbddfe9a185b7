"""A reason not to publish a model's numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pmmhmm.errors import ModelWarning


class DoubtWarning(ModelWarning):
    """A doubt as a warning. The command line shows it in the verdict instead."""


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust a result. Each part is a sentence, or a few.

    Attributes
    ----------
    cause : str
        What is wrong, such as "12 of 80 molecules never move."
    evidence : str
        What in the data shows it.
    remedy : str
        What to do.
    """

    cause: str
    evidence: str
    remedy: str

    def __post_init__(self) -> None:
        vars(self).update({name: sentence(text) for name, text in vars(self).items()})

    def __str__(self) -> str:
        return " ".join(filter(None, (self.cause, self.evidence, self.remedy)))


def doubt_from(warning: str, source: str) -> Doubt:
    """A warning of the usual form, "Cause: evidence. Remedy.", in its parts. `source` is what raised it."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", warning)
    cause, _, detail = first.partition(": ")
    remedy = others.pop() if others else "Look at the figures of the report before you use these numbers."
    evidence = " ".join([sentence(detail), *others]).strip()
    return Doubt(cause, evidence or f"This was found in the step “{source}”.", remedy)


def sentence(text: str) -> str:
    """`text` with a capital and a full stop."""
    return text and text[0].upper() + text[1:] + "." * (not text.endswith((".", "?", "!", ".”")))
