"""`Registers` on a chip whose status shares a register with its settings."""

import pytest

from bld.plugin import Field, Registers

ON = Field(0, 0)
FIELDS = {"on": ON, "ready": Field(0, 1, access="read-only"), "hot": Field(0, 2, access="flag")}


class Chip:
    byte = 0

    def read(self, register, count=1):
        byte, self.byte = self.byte, self.byte & ~0b100
        return bytes([byte])

    def write(self, register, data, *, once=False):
        self.byte = data[0]


@pytest.fixture
def registers():
    registers = Registers(Chip(), FIELDS)
    registers.set({ON: True})
    return registers


@pytest.mark.parametrize("bit", [1, 2, 7])
def test_a_status_bit_is_no_loss(registers, bit):
    registers.i2c.byte |= 1 << bit
    assert registers.holds(0)


def test_a_lost_setting_is_named(registers):
    registers.i2c.byte = 0b10
    assert not registers.holds(0)
    assert registers.mismatch == "register 0x00 reads 0x02, not 0x01 (on)"


def test_an_unnamed_bit_counts_once_it_is_written(registers):
    registers.write(0, b"\x81")
    registers.i2c.byte = 0x01
    assert not registers.holds(0)


def test_a_flag_that_the_check_cleared_is_still_reported_once(registers):
    registers.i2c.byte |= 0b100
    registers.holds(0)
    assert [registers.flags(), registers.flags()] == [{"hot"}, set()]
