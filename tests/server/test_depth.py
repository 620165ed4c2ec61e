"""The limit on how deeply a request nests, whatever its strings hold."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bld.protocol.errors import Limit
from bld.server import decode

TEXTS = st.text('[]{}"\\\x01\xffn ', max_size=6)
LEVELS = st.lists(st.tuples(st.booleans(), TEXTS, TEXTS), min_size=30, max_size=35)


@given(LEVELS, st.booleans())
def test_32_levels_pass_and_33_do_not(levels, escaped):
    value = "[[[{"
    for as_list, before, after in levels:
        value = [before, value, after] if as_list else {before: value, f"{before}.": after}
    data = json.dumps(value, ensure_ascii=escaped).encode()
    if len(levels) <= 32:
        assert decode.message(data) == value
    else:
        with pytest.raises(Limit, match="depth of 32"):
            decode.message(data)


def test_many_shallow_values_are_not_deep():
    value = [{"a": [1]}] * 256
    assert decode.message(json.dumps(value).encode()) == value
