"""Tables of several molecules read the same, however they are laid out and wherever they are held."""

import numpy as np
import pytest

from pmmhmm import DataWarning, InputError, Trajectories, load
from pmmhmm.errors import collect_warnings
from pmmhmm.report.column_choice import read as read_for_analysis

pd = pytest.importorskip("pandas")

TRACES = [np.random.default_rng(n).normal(0.5, 0.2, n).round(4) for n in (30, 12, 41, 25)]
NUMBERS = np.repeat([3, 4, 7, 9], list(map(len, TRACES)))
FRAMES = np.concatenate([np.arange(len(trace)) for trace in TRACES])
E = np.concatenate(TRACES)
LONG = pd.DataFrame({"molecule": NUMBERS, "time (ms)": 2.5 * FRAMES, "E": E})
WIDE = LONG.pivot(index="time (ms)", columns="molecule", values="E")


def assert_traces(data, dt=None):
    assert [trace.tolist() for trace in data] == [trace.tolist() for trace in TRACES]
    assert data.dt == (dt or 1)


TABLES = {
    "number": (LONG[["molecule", "E"]], None),
    "number and time": (LONG, 2.5),
    "number last": (LONG[["E", "time (ms)", "molecule"]], 2.5),
    "name": (pd.DataFrame({"Trace": [f"DNA {n}" for n in NUMBERS], "E": E}), None),
    "name like a number": (pd.DataFrame({"spot_id": [f"{n}a" for n in NUMBERS], "E": E}), None),
    "name under any heading": (pd.DataFrame({"Probe": [f"m{n}" for n in NUMBERS], "E": E}), None),
    "name on the first row only": (LONG.assign(molecule=LONG.molecule.where(FRAMES == 0)), 2.5),
    "two identifiers": (
        pd.DataFrame({"movie": NUMBERS // 5, "trace": np.isin(NUMBERS, [4, 9]) + 1, "E": E}),
        None,
    ),
    "time runs on": (LONG.assign(**{"time (ms)": 2.5 * np.arange(len(E))}), 2.5),
    "each starts at its own time": (
        LONG.assign(**{"time (ms)": 2.5 * (FRAMES + NUMBERS**3) + NUMBERS / 10}),
        2.5,
    ),
    "sorted by time": (LONG.sort_values(["time (ms)", "molecule"]), 2.5),
    "particles by frame": (
        pd.DataFrame({"frame": FRAMES, "particle": NUMBERS, "E": E}).sort_values(["frame", "particle"]),
        None,
    ),
    "a column each": (WIDE.add_prefix("Sweep #").reset_index(), 2.5),
    "a column each, no time": (WIDE.add_prefix("mol").reset_index(drop=True), None),
    "repeated headings": (
        pd.concat(
            [g[["time (ms)", "E"]].reset_index(drop=True) for _, g in LONG.groupby("molecule")], axis=1
        ),
        2.5,
    ),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_reads_the_same_in_a_file_and_in_memory(read, form):
    table, dt = TABLES[form]
    for data in (read(table.to_csv(index=False)), load(table), Trajectories(table)):
        assert_traces(data, dt)


@pytest.mark.parametrize("heading", ["N", "index", "#", "which"])
def test_numbers_under_a_vague_heading_split_with_a_warning(read, heading):
    with pytest.warns(DataWarning, match="seems to number"):
        assert_traces(read(pd.DataFrame({heading: NUMBERS, "E": E}).to_csv(index=False)))


def test_a_guess_in_an_array_can_be_undone():
    matrix = np.column_stack([NUMBERS, E])
    with pytest.warns(DataWarning, match=r"into trajectories\. To take arrays as they stand.*columns="):
        Trajectories(matrix)
    assert np.shape(Trajectories(matrix, columns=["steps", "E"])) == (1, len(E), 2)


def test_shuffled_rows_are_refused():
    with pytest.raises(InputError, match="not evenly spaced"):
        load(pd.DataFrame({"molecule": NUMBERS, "frame": FRAMES, "E": E}).sample(frac=1, random_state=0))


def test_trajectories_are_named_after_their_molecule():
    assert load(LONG).names == ("molecule 3", "molecule 4", "molecule 7", "molecule 9")
    assert load(LONG[["E"]]).names == ("trajectory 0",)


@pytest.mark.parametrize(
    ("columns", "dt"),
    [
        ((NUMBERS, E), None),
        ((NUMBERS, FRAMES, E), None),
        ((NUMBERS, 2.5 * FRAMES, E), 2.5),
        ((2.5 * FRAMES, E, NUMBERS), 2.5),
    ],
)
def test_a_table_without_a_header_is_split_with_a_warning(read, tmp_path, columns, dt):
    matrix = np.column_stack(columns)
    np.save(tmp_path / "a.npy", matrix)
    text = pd.DataFrame(matrix).to_csv(index=False, header=False)
    for source in (
        lambda: read(text),
        lambda: load(tmp_path / "a.npy"),
        lambda: Trajectories(matrix),
        lambda: load(pd.DataFrame(matrix)),
    ):
        with pytest.warns(DataWarning, match="seems to number"):
            assert_traces(source(), dt)


CONTAINERS = {
    "groupby": lambda: LONG.groupby("molecule"),
    "groupby under any name": lambda: LONG.rename(columns={"molecule": "m"}).groupby("m"),
    "groupby of a Series": lambda: LONG.set_index("time (ms)").groupby("molecule")["E"],
    "pairs of a groupby": lambda: list(LONG.groupby("molecule")),
    "dict of tables": lambda: {f"m{n}": group[["time (ms)", "E"]] for n, group in LONG.groupby("molecule")},
    "MultiIndex": lambda: LONG.set_index(["molecule", "time (ms)"]),
    "MultiIndex, time first": lambda: LONG.set_index(["time (ms)", "molecule"]).sort_index()["E"],
    "concat with keys": lambda: pd.concat({n: g[["time (ms)", "E"]] for n, g in LONG.groupby("molecule")}),
    "molecule as the index": lambda: LONG.set_index("molecule"),
    "pivot": lambda: WIDE,
    "pivot, a row each": lambda: WIDE.T,
    "pivot with values": lambda: LONG.pivot(index="time (ms)", columns="molecule"),
    "concat side by side": lambda: pd.concat(
        {n: g.set_index("time (ms)")[["E"]] for n, g in LONG.groupby("molecule")}, axis=1
    ),
    "lists in cells": lambda: LONG.groupby("molecule").agg(list),
    "Series with times as its index": lambda: [pd.Series(x, 2.5 * np.arange(len(x))) for x in TRACES],
    "dict of columns": lambda: LONG.to_dict("list"),
    "records": lambda: LONG.to_records(index=False),
}


@pytest.mark.parametrize("form", CONTAINERS)
def test_pandas_containers(form):
    for road in (load, Trajectories):
        assert_traces(road(CONTAINERS[form]()), 2.5)


def test_containers_without_times():
    assert_traces(Trajectories(pd.Series(TRACES)))
    assert_traces(Trajectories(LONG.groupby("molecule")["E"].apply(list)))
    assert_traces(Trajectories(pd.concat(map(pd.Series, TRACES))))
    assert_traces(Trajectories(pd.concat(map(pd.Series, TRACES), keys=list("abcd"))))
    with pytest.warns(DataWarning, match="4 trajectories side by side"):
        assert_traces(Trajectories(pd.DataFrame(dict(zip("abcd", map(pd.Series, TRACES), strict=True)))))
    with pytest.warns(DataWarning, match="each row"):
        padded = Trajectories(pd.DataFrame(map(pd.Series, TRACES)))
    assert_traces(Trajectories([trace[~np.isnan(trace)] for trace in padded]))


def test_a_row_for_each_molecule(read):
    matrix = np.random.default_rng(0).normal(size=(3, 40)).round(3)
    table = pd.DataFrame(matrix, pd.Index(list("abc"), name="molecule"))
    with pytest.warns(DataWarning, match="each row"):
        np.testing.assert_array_equal(read(table.to_csv()), matrix)


def test_two_colours_side_by_side(read):
    table = pd.DataFrame(
        {f"{colour}_{n}": TRACES[0] + n + k for n in (1, 2) for k, colour in enumerate(["donor", "acceptor"])}
    )
    data = read(table.to_csv(index=False), ["acceptor", "donor"])
    assert (len(data), data.columns) == (2, ("acceptor", "donor"))
    np.testing.assert_allclose(data[1], np.column_stack([TRACES[0] + 3, TRACES[0] + 2]))


def test_what_a_spreadsheet_adds_makes_no_trajectory(read):
    text = "molecule;E\nmol A;1\nmol\xa0A ;2\nmol B;3\nmol B;4\n"
    with pytest.warns(DataWarning, match="2 rows of totals"):
        assert [trace.tolist() for trace in read(text + "Total;10\nMean;2,5\n")] == [[1, 2], [3, 4]]
    with pytest.warns(DataWarning, match=r"only one row in .*\[mol b\]"):
        read(text + "mol b;5\n")


def test_gaps_are_found_within_each_molecule():
    with pytest.warns(DataWarning, match="2 missing frames"):
        data = load(LONG.drop(index=[5, 50]))
    assert data.lengths.tolist() == [30, 12, 41, 25]
    assert np.flatnonzero(np.isnan(np.concatenate(data))).tolist() == [5, 50]


@pytest.mark.parametrize(
    "table",
    [
        {"state": NUMBERS, "E": E},
        {"trace": FRAMES // 6 % 2, "E": E},
        {
            "Id": np.random.default_rng(0).poisson(20, len(E)),
            "Ia": np.random.default_rng(1).poisson(20, len(E)),
        },
        {"time": np.arange(len(E)), "E": E, "contacts": NUMBERS},
    ],
)
def test_signals_are_not_taken_for_identifiers(table):
    data = load(pd.DataFrame(table), "all")
    assert (len(data), data.n_columns) == (1, 2)


def test_the_only_column_is_a_signal_whatever_its_name(read):
    with pytest.warns(DataWarning, match="seems to number"):
        assert read("time,run\n" + "".join(f"{i},{i // 10}\n" for i in range(30))).lengths.tolist() == [30]


def test_advice_can_be_followed(tmp_path):
    table = LONG.assign(other=-E)
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=r"pmmhmm.load\(data, column="):
        Trajectories(tmp_path / "a.csv")
    for source in (tmp_path / "a.csv", table, Trajectories(table)):
        assert_traces(load(source, "E"), 2.5)


class TestChoiceForAnAnalysis:
    def both(self, table, tmp_path):
        table.to_csv(tmp_path / "a.csv", index=False)
        (first, said), (second, again) = (read_for_analysis(each, {}) for each in (table, tmp_path / "a.csv"))
        assert (said, first.columns, first.signal_unit) == (again, second.columns, second.signal_unit)
        return first

    def test_whole_numbers_are_left_out(self, tmp_path):
        data = self.both(LONG.rename(columns={"E": "force (pN)"}).assign(flag=FRAMES % 2), tmp_path)
        assert_traces(data, 2.5)
        assert (data.columns, data.signal_unit) == (("force",), "pN")

    def test_two_colours_stay_together(self, tmp_path):
        data = self.both(LONG.assign(Ida=FRAMES % 3, Idd=FRAMES % 5, Iaa=E), tmp_path)
        assert (data.columns, data[0][4].tolist()) == (("Idd", "Ida"), [4, 1])

    def test_a_time_under_an_unknown_name_is_no_feature(self, tmp_path):
        with collect_warnings() as caught:
            data = self.both(pd.DataFrame({"elapsed": np.arange(len(E)) / 4, "E": E}), tmp_path)
        assert data.columns == ("E",)
        assert "rises evenly" in str(caught[0])
