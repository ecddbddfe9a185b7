"""How a model shows itself, as text and in a notebook."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.units import FRAMES, format_time
from pmmhmm.models.markov_model import MarkovModel

SHOWN = 8  # of a long list of timescales, labels or dimensions


@dataclass(frozen=True)
class Summary:
    """A title, a table by columns, and lines below it."""

    title: str
    columns: dict[str, list[str]]
    notes: list[str]

    def text(self) -> str:
        padded = []
        for heading, cells in self.columns.items():
            width = max(map(len, [heading, *cells]))
            padded.append([cell.rjust(width) for cell in (heading, *cells)])
        return "\n".join(
            [self.title, *("  " + "  ".join(row) for row in zip(*padded, strict=True)), *self.notes]
        )

    def html(self) -> str:
        head = "".join(f"<th>{escape(heading)}</th>" for heading in self.columns)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in zip(*self.columns.values(), strict=True)
        )
        notes = "<br>".join(map(escape, self.notes))
        return (  # the classes keep a notebook from reading a user's $ as mathematics
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.title)}</b></p>'
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table><p>{notes}</p></div>"
        )


def state_columns(model: MarkovModel, states: np.ndarray) -> dict[str, list[str]]:
    return {
        "state": np.array(model.state_names)[states].tolist(),
        "population": [f"{population:#.3g}" for population in model.stationary_distribution[states]],
        "lifetime": [format_time(lifetime, model.time_unit) for lifetime in model.lifetimes[states]],
    }


def lag_text(model: MarkovModel) -> str:
    """The lag in frames, after its time if the model has a time step."""
    frames = format_time(model.lag, FRAMES)
    if model.time_unit == FRAMES:
        return frames
    return f"{format_time(model.lag_time, model.time_unit)} ({frames})"


def lag_and_balance(model: MarkovModel) -> str:
    return f"lag {lag_text(model)}, {'reversible' if model.reversible else 'not reversible'}"


def timescales_line(model: MarkovModel) -> str:
    return "Timescales: " + (
        _listed([format_time(t, model.time_unit) for t in model.timescales[: SHOWN + 1]]) or "none"
    )


def numbers(values: Floats) -> list[str]:
    return [
        _listed([f"{number:#.4g}".rstrip(".") for number in row]) for row in values.reshape(len(values), -1)
    ]


def _listed(items: list[str]) -> str:
    return ", ".join(items[:SHOWN] + ["..."] * (len(items) > SHOWN))
