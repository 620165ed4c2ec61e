"""A table of settings behaves as the frozen, keyword-only dataclass that plugins are promised."""

import dataclasses

import pytest

from bld.plugin import Settings


class Table(Settings):
    needed: int
    usual: str = "a"
    made: tuple = dataclasses.field(default_factory=tuple, compare=False, repr=False)
    double: int = dataclasses.field(init=False)

    def __post_init__(self):
        object.__setattr__(self, "double", 2 * self.needed)


class Other(Table):
    pass


def test_defaults_and_derived_values():
    assert dataclasses.astuple(Table(needed=2)) == (2, "a", (), 4)
    assert dataclasses.replace(Table(needed=2), needed=3).double == 6
    assert repr(Table(needed=2)) == "Table(needed=2, usual='a', double=4)"


def test_tables_are_equal_by_their_class_and_values():
    assert {Table(needed=1), Table(needed=1, made=(1,))} == {Table(needed=1)}
    assert Table(needed=1) not in (Table(needed=2), Other(needed=1), 1)


@pytest.mark.parametrize("keys", [{}, {"needed": 1, "odd": 1}, {"needed": 1, "double": 2}])
def test_a_missing_or_unknown_key_is_refused(keys):
    with pytest.raises(TypeError):
        Table(**keys)


def test_a_table_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Table(needed=1).needed = 2
