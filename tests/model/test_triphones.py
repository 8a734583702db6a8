"""The parser of a-b+c. The expected values follow HTK's rules for labels, networks and HParse's loops."""

import itertools

import pytest

from hkutools.model.triphones import split_into_phones, split_triphone, strip_context, triphone_name
from hkutools.search.ngram.contexts import Contexts


@pytest.mark.parametrize("right_first", [False, True])
@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("b", ("", "b", "")),
        ("a-b", ("a", "b", "")),
        ("b+c", ("", "b", "c")),
        ("a-b+c", ("a", "b", "c")),
        ("a-b-x+c", ("a", "b-x", "c")),
        ("a-b+x+c", ("a", "b+x", "c")),
        ("a-b+c-x", ("a", "b", "c-x")),
    ],
)
def test_the_first_dash_and_the_last_plus_divide_a_name(name, parts, right_first):
    assert split_triphone(name, right_first) == parts
    assert triphone_name(*parts) == name
    assert strip_context(name) == parts[1]


def test_hparse_differs_where_the_plus_comes_first():
    assert split_triphone("a+b-c") == ("a+b", "c", "")
    assert split_triphone("a+b-c", right_first=True) == ("", "a", "b-c")


def test_a_label_is_never_stripped_to_nothing():
    assert [strip_context(name) for name in ("-", "+", "a-", "+c")] == ["-", "+", "a-", "+c"]


def test_known_phones_may_contain_the_separators():
    phones = ["a", "x-y", "+NSN+"]
    for parts in itertools.product(["", *phones], phones, ["", *phones]):
        assert split_into_phones(triphone_name(*parts), phones) == parts
    assert split_into_phones("q-a+r", phones) == ("q", "a", "r")


def test_the_ngram_search_finds_the_models_of_phones_with_separators():
    logical = {"sil": 0, "sil-x-y+a": 1, "x-y-a+sil": 2}
    contexts = Contexts(logical, ["a", "x-y"], "dict")
    assert contexts.parts.centres == ["a", "sil", "x-y"]
    assert contexts.chain(("x-y", "a"), contexts.of_silence, contexts.of_silence) == (1, 2)
