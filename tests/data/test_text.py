import bz2
import contextlib
import gzip
import lzma

import numpy as np
import pytest

from pmmhmm import DataWarning, FormatError, InputError
from pmmhmm.errors import collect_warnings

VALUES = [12.5, -13.25, 1200.75, 0.05, 7.0, 8.5]
CSV = "time (ms),force (pN)\n" + "".join(f"{index / 2},{value}\n" for index, value in enumerate(VALUES))
HEADER, BODY = CSV.split("\n", 1)
SPACED = CSV.replace(",", " ")
GERMAN = CSV.replace(",", ";").replace(".", ",")


def each_line(text, pattern):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in text.splitlines())


SAME_TABLE = {
    "plain": CSV,
    "tabs": CSV.replace(",", "\t"),
    "aligning tabs": CSV.replace(",", "\t").replace("\t7", "\t\t7").replace("\t0.05", "\t\t0.05"),
    "spaces": SPACED,
    "bars": CSV.replace(",", " | "),
    "colons": CSV.replace(",", ":"),
    "padded": CSV.replace(",", " , "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": SPACED.replace(".", ","),
    "decimal commas in quotes": each_line(CSV, '"{}","{}"').replace(".", ","),
    "thousands": GERMAN.replace("1200", "1.200"),
    "thousands commas": CSV.replace("1200.75", '"1,200.75"'),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no final line end": CSV.rstrip(),
    "blank lines": CSV.replace("\n", "\n\n"),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "cp1252": ("Messung bei 25 °C\n" + CSV).encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "# header": "# made by me\n# " + SPACED,
    "% header": "%" + CSV,
    "@ comments": "@ remark\n" + CSV + "@ end\n",
    "comment below the header": f"# {HEADER}\n# ------\n# two words\n{BODY}",
    "comment after a row": CSV.replace("7.0\n", "7.0  # checked, twice\n"),
    "title": "Hairpin 3, trap 2, 25 C\n\n" + CSV,
    "settings": "Rate,2000\nOperator:,Kim\nDate,2024-01-05\n" + CSV,
    "sep line": "sep=;\n" + GERMAN,
    "row of units": "time,force\nms,pN\n" + BODY,
    "units in brackets": "Time [ms],Force [pN]\n" + BODY,
    "units as suffixes": "t_ms,force_pN\n" + BODY,
    "units after slashes": "t / ms  F / pN\n" + BODY.replace(",", " "),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "empty rows at the end": CSV + ",\n,\n",
    "time last": each_line(CSV, "{1},{0}"),
    "text column": each_line(CSV, "molecule 1,{},{}"),
    "pandas index": "".join(f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(CSV.splitlines())),
    "R": '"time (ms)" "force (pN)"\n'
    + "".join(f'"{i + 1}" {line}\n' for i, line in enumerate(SPACED.splitlines()[1:])),
    "typographic minus": CSV.replace("-", "−"),
    "Fortran exponent": CSV.replace("12.5", "1.25D+01"),
    "full-width digits": CSV.replace("12.5", "１２．５"),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_forms_of_one_table(read, form):
    data = read(SAME_TABLE[form])
    assert [array.tolist() for array in data] == [VALUES]
    assert (data.dt, data.time_unit, data.signal_unit) == (0.5, "ms", "pN")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3\n1\n2\n", [3, 1, 2]),
        ("3\n", [3]),
        ('A title\n""\nstate\n-\n3\n1\n', [3, 1]),
        ("0\n1\n2\n3\n", [0, 1, 2, 3]),
        ("state\n3\n-1\n1000000000000\n", [3, -1, 10**12]),
        ("1.0e+00\n2.000000000000000000e+00\n", [1, 2]),
        ("3 1 2 2 1\n", [3, 1, 2, 2, 1]),
        ("3,1,2,2,1", [3, 1, 2, 2, 1]),
        ("3,\n1,\n2,\n", [3, 1, 2]),
        ("0,7\n1,7\n2,3\n", [7, 7, 3]),
        ("# my labels\n0 7\n1 7\n2 3\n", [7, 7, 3]),
        (",0\n0,7\n1,7\n2,3\n", [7, 7, 3]),
        ("closed\nTrue\nFalse\nTrue\n", [1, 0, 1]),
        ("12,5\n13,05\n", [12.5, 13.05]),
        ("12,5\n13\n12,1\n", [12.5, 13, 12.1]),
        ("Kraft\n12,5\n13,1\n", [12.5, 13.1]),
        ("Kraft\n12,512\n13,100\n12,734\n", [12.512, 13.1, 12.734]),
        ('nan\n1.5\nNA\n#N/A\n""\n2\n', [np.nan, 1.5, np.nan, np.nan, np.nan, 2]),
        ("t,x\n0,\n1,4.5\n2,\n3,1\n", [np.nan, 4.5, np.nan, 1]),
    ],
)
def test_one_signal_needs_no_choice(read, text, expected):
    (array,) = read(text)
    np.testing.assert_array_equal(array, expected)
    assert (array.dtype.kind == "i") == all(isinstance(value, int) for value in expected)


def test_long_lines_of_labels_are_trajectories(read):
    rows = [np.random.default_rng(length).integers(5, size=length).tolist() for length in (300, 200, 250)]
    with pytest.warns(DataWarning, match="trajectory on each line"):
        data = read("".join(" ".join(map(str, row)) + "\n" for row in rows))
    assert [array.tolist() for array in data] == rows


def test_pandas_column_numbers_are_not_a_frame(read):
    values = np.random.default_rng(0).normal(13, 1, 20).tolist()
    with pytest.warns(DataWarning, match="pandas"):
        assert read("0\n" + "".join(f"{value}\n" for value in values))[0].tolist() == values


@pytest.mark.parametrize("stamp", ["2024-03-01 12:00:0{}", "2024-03-01T12:00:0{}+01:00", "12:00:0{}"])
def test_dates_give_dt(read, stamp):
    data = read("when,x\n" + "".join(f"{stamp.format(index / 4)},{index % 3}\n" for index in range(6)))
    assert (data[0].tolist(), data.dt, data.time_unit) == ([0, 1, 2, 0, 1, 2], 0.25, "s")


class TestChoosingColumns:
    TEXT = "T (K),time,Donor (a.u.),FRET E\n300,0,5,0.1\n301,2,6,0.2\n302,4,4,0.3\n"

    def test_no_choice_lists_them(self, read):
        with pytest.raises(
            InputError, match=r'0 "T \(K\)", 2 "Donor \(a.u.\)", 3 "FRET E".*column=.*--column'
        ):
            read(self.TEXT)

    @pytest.mark.parametrize("column", ["Donor (a.u.)", "Donor", "donor", 2, "2", -2, np.int64(2), [2]])
    def test_by_name_or_index(self, read, column):
        assert read(self.TEXT, column)[0].tolist() == [5, 6, 4]

    @pytest.mark.parametrize("column", [["fret_e", 2], "3,2", "FRET E, Donor"])
    def test_several(self, read, column):
        data = read(self.TEXT, column)
        assert (data[0][0].tolist(), data.columns) == ([0.1, 5], ("FRET E", "Donor"))

    def test_all_leaves_out_the_time(self, read):
        assert read(self.TEXT, "all").columns == ("T", "Donor", "FRET E")

    @pytest.mark.parametrize(
        ("column", "message"),
        [
            ("time", "holds the time"),
            (1, "holds the time"),
            ("x", "no column"),
            (4, "no column"),
            (1.5, "a name"),
        ],
    )
    def test_bad_choices(self, read, column, message):
        with pytest.raises(InputError, match=message):
            read(self.TEXT, column)

    def test_notes_tell_what_was_read(self, read):
        notes = " ".join(read(self.TEXT, 3).notes)
        assert all(part in notes for part in ("commas", "3 rows", '3 "FRET E"', '1 "time"', "not used: 0"))

    def test_two_integers_or_a_decimal_comma_is_not_guessed(self, read):
        text = "3,5\n3,7\n1,2\n"
        with pytest.raises(InputError, match="decimal="):
            read(text)
        assert read(text, decimal=",")[0].tolist() == [3.5, 3.7, 1.2]
        assert read(text, 1)[0].tolist() == [5, 7, 2]


@pytest.mark.parametrize("last", ["3.0", "3.0 ", "3.0 -", "3.0 1.25e", "3.0 1.2", "3.0 1.", "3.0\n"])
def test_a_cut_last_line_is_left_out_with_a_warning(read, last):
    with pytest.warns(DataWarning, match="line 4 is cut short"):
        assert read("0.0 1.250\n1.0 1.500\n2.0 1.125\n" + last)[0].tolist() == [1.25, 1.5, 1.125]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("# nothing\n\n", "no rows"),
        ("time,x\n", "no rows"),
        ("open\nshut\nopen\n", "number named states"),
        ("1\n2\noops\n3\n4\n", "line 3.*'oops'"),
        ("1\n2\n3 4\n5\n6\n7\n", "line 3"),
        ("1\n2\n1_000\n3\n", "line 3"),
        ("t,x\n0,1\n1\n2,1\n3,1\n", "line 3 has 1 value"),
        ("t,x\n0,1\n1,2,3\n2,1\n3,1\n", "line 3 has 3 values"),
        ("t,x\n0,oops\n1,2\n2,1\n3,1\n4,2\n", "line 2, column 1"),
        ("t,x\n0,1 pN\n1,2 pN\n2,1 pN\n", "'1 pN'"),
        ("t,x\n0,0,12,5\n0,1,12,7\n", "2 headings"),
        ('t,x\n0,"1,234"\n1,"2,345"\n', "decimal="),
        ("t;x\n0;1,5\n1;1.234\n2;2,5\n3;3,5\n", "'1.234'"),
        ("counts\n987\n1.020\n995\n", "may group thousands"),
        ("# t a b\n0 1 2\n1 1 2\n# t b a\n2 2 1\n", "line 4"),
        (b"\x00\x01\x02\x03" * 9, "binary"),
        (gzip.compress(CSV.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_unclear_files_are_refused_by_line(read, text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


def test_a_fault_far_into_a_file_is_found_by_line(read):
    with pytest.raises(FormatError, match="line 300,003,"):
        read("# labels\n" + "12\n" * 150_000 + "# half\n" + "13\n" * 150_000 + "x\n1\n")


@pytest.mark.parametrize("joint", ["state\n", "&\n"])
def test_a_repeated_header_starts_a_trajectory(read, joint):
    assert [array.tolist() for array in read(f"state\n1\n2\n{joint}3\n4\n{joint}5\n")] == [
        [1, 2],
        [3, 4],
        [5],
    ]


def test_blank_lines_without_times_are_reported(read):
    with pytest.warns(DataWarning, match="blank lines.*line 3"):
        assert read("1\n2\n\n3\n\n")[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("header", ["time,488,561", "x,488,561", "time,488 nm,561 nm"])
def test_numbers_can_name_columns(read, header):
    data = read(header + "\n0,1.5,2\n1,2.5,3\n2,1,3\n", 2)
    assert (data[0].tolist(), data.columns) == ([2, 3, 3], ("561",))


def test_an_unused_text_column_is_reported_where_it_may_part_the_rows(read):
    with pytest.warns(DataWarning, match='text in column 0 "remark"'):
        assert read("remark,x\na,1\nb,2\na,1\n").n_frames == 3


def test_damaged_text_gives_only_our_errors(read):
    rng = np.random.default_rng(0)
    scraps = ["", "\n", ",", ";", "\t", " ", '"', "#", "&\n", "nan", "1e308", "-", ".", ":", "time"]
    samples = [text for text in SAME_TABLE.values() if isinstance(text, str)]
    for _ in range(500):
        text = samples[rng.integers(len(samples))]
        for place in rng.integers(len(text), size=2):
            text = text[:place] + scraps[rng.integers(len(scraps))] + text[place + rng.integers(4) :]
        with collect_warnings(), contextlib.suppress(InputError):
            read(text)
