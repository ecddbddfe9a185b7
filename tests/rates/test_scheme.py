import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmmhmm import InputError, LimitError, Scheme
from pmmhmm.chains.scheme import as_scheme, count_cycles


def test_arrows_give_links_in_the_order_of_the_names():
    scheme = Scheme("A -> B -> C -> A; A <-> C\nD <- B")
    assert scheme.states == ("A", "B", "C", "D")
    assert np.argwhere(scheme.links).tolist() == [[0, 1], [0, 2], [1, 2], [1, 3], [2, 0]]


def test_names_that_differ_in_a_trailing_number_share_a_level():
    scheme = Scheme("H1 <-> L_1 ⇌ L_2 <=> H12 <-> O*", levels={"L": 0.2})
    assert scheme.level_names == ("H", "L", "O*")
    assert scheme.level_of.tolist() == [0, 1, 1, 0, 2]
    assert pickle.loads(pickle.dumps(scheme)) == scheme != Scheme(str(scheme))


@given(st.integers(0, 10_000), st.integers(1, 7))
def test_the_text_of_a_scheme_gives_it_back(seed, m):
    rng = np.random.default_rng(seed)
    links, order = rng.random((m, m)) < 0.2, rng.permutation(m)
    links[order[:-1], order[1:]] = True
    scheme = Scheme._of([f"S{state}" for state in range(m)], links)
    again = Scheme(str(scheme))
    assert again.states == scheme.states
    np.testing.assert_array_equal(again.links, scheme.links)


@pytest.mark.parametrize(
    ("text", "place"),
    [("A <-> ", 6), ("A B", 2), ("A <-> 1B", 6), ("A -> A", 5), ("A - B", 2), ("A; -> B", 3)],
)
def test_an_error_points_at_the_place(text, place):
    with pytest.raises(InputError, match=f"character {place + 1}") as caught:
        Scheme(text)
    assert str(caught.value).splitlines()[-1] == "  " + " " * place + "^"


@pytest.mark.parametrize(
    ("text", "levels", "message"),
    [
        (" ; ", None, "empty"),
        ("A <-> B; C <-> D", None, "links C, D to A"),
        ("A <-> B", {"C": 1}, "no level 'C'"),
        ("A <-> B", {"A": np.nan}, "finite"),
        ("A <-> B", {"A": 1, "B": 1}, "same guess"),
        ("A <-> B", [1, 2], "must map"),
    ],
)
def test_what_makes_no_scheme_is_refused(text, levels, message):
    with pytest.raises(InputError, match=message):
        Scheme(text, levels)


@pytest.mark.parametrize(
    "scheme", [9, 10**12, " -> ".join("ABCDEFGHI"), " -> ".join(f"S{i}" for i in range(17))]
)
def test_the_limits_are_8_levels_and_16_states(scheme):
    with pytest.raises(LimitError, match="8 levels and 16 states"):
        as_scheme(scheme)


def test_cycles_are_counted():
    assert [count_cycles(as_scheme(m).links) for m in (2, 3, 4, 5)] == [0, 1, 3, 6]
