"""The command `next-starts`."""

from __future__ import annotations

from pmmhmm.cli.console import opened
from pmmhmm.cli.decoding import data_for, saved_hmm
from pmmhmm.cli.options import General, Reading
from pmmhmm.errors import InputError
from pmmhmm.loading import expand_paths
from pmmhmm.models.structures import places_of, save_starts
from pmmhmm.models.summary import Summary
from pmmhmm.preparation.features import has_structures
from pmmhmm.report.destinations import Destinations, explained
from pmmhmm.selection.next_starts import next_starts


def choose_starts(
    model_file: str, files: list[str], count: int, folder: str | None, reading: Reading, general: General
) -> None:
    destinations = Destinations([model_file, *expand_paths(files), *filter(None, [reading.topology])])
    model = saved_hmm(model_file)
    with opened(general) as console:
        data = data_for(model, files, reading, console)
        if folder is not None and not has_structures(data):
            raise InputError("--structures needs coordinate files, such as .xtc, and their --topology.")
        starts = next_starts(model, data, count, general.seed)
        # With a stride, a frame has another number in its file.
        places = (
            places_of(data, starts)
            if has_structures(data)
            else [(data.names[i], frame) for i, frame in starts]
        )
        sources, frames = [str(source) for source, _ in places], [int(frame) for _, frame in places]
        record = {"starts": starts, "sources": sources, "frames": frames}
        columns = {"source": sources, "frame": list(map(str, frames))}
        if folder is not None:
            destinations.folder(folder, (f"start_{index}.pdb" for index in range(len(starts))))
            with explained(folder):
                record["structures"] = columns["structure"] = list(
                    map(str, save_starts(data, starts, folder))
                )
        console.result(record, Summary("Frames to start new runs from, counted from 0", columns, []).text())
