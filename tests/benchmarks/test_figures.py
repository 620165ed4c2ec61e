"""The arithmetic behind the benchmarks' table, on traces small enough to work out on paper."""

import pytest

from benchmarks import figures, table
from benchmarks.figures import Unsound, Write


def i2c(t, register, *data, op="write"):
    return {"t": t, "bus": "i2c", "op": op, "reg": register, "data": list(data)}


def test_an_rt4832a_takes_its_high_bits_when_the_low_byte_is_written():
    trace = [i2c(1, 5, 0xFF), i2c(2, 4, 0x02), i2c(3, 5, 0x09, op="read"), i2c(4, 5, 0x01)]
    assert figures.codes("rt4832a", trace, before=0x180) == [Write(1, 0x1FF), Write(4, 0x201)]


def test_an_rt4539a_code_leaves_out_the_reserved_bits():
    assert figures.codes("rt4539a", [i2c(1, 4, 0xF3, 0x20), i2c(2, 0, 1)]) == [Write(1, 0x320)]


def test_a_dropped_step_is_late_until_the_next_write():
    # Steps are due at 8.33, 16.67 and 25 ms. The first write ends after the second step is due.
    writes = [Write(100.018, 10), Write(100.026, 30)]
    lateness = figures.step_lateness(writes, 100, [10, 20, 30])
    assert lateness == pytest.approx([0.009667, 0.009333, 0.001], abs=1e-6)


def test_a_fade_that_stops_short_has_no_figure():
    with pytest.raises(Unsound, match="never reached code 20"):
        figures.step_lateness([Write(0.009, 10)], 0, [10, 20])


def test_a_repeated_code_needs_no_transfer_and_a_carry_needs_two_on_the_rt4832a():
    written = [250, 255, 255, 260]
    assert figures.fewest_transfers("rt4832a", written) == (2, 3)
    assert figures.fewest_transfers("rt4539a", written) == (2, 2)


def test_only_flash_enable_in_flash_mode_is_a_firing_write():
    trace = [i2c(1.1, 6, 0x06), i2c(1.5, 10, 0x07), i2c(1.6, 10, 7, op="read"), i2c(1.7, 10, 0x03)]
    assert figures.firing_delays([1], trace) == [0.5]
    with pytest.raises(Unsound):
        figures.firing_delays([1, 2], trace)


def test_switches_far_from_any_duty_are_stray():
    counts = [(0, 100), (1, 104), (2, 104), (3, 107), (4, 109)]
    assert figures.unexplained(counts, [0.5, 4.05], near=0.1) == 3
    assert figures.bursts([0.5, 0.51, 4.05], gap=0.1) == 2


def test_p99_has_one_sample_in_a_hundred_above_it():
    assert figures.p99(range(1, 1000)) == 990
    assert figures.p99([1, 2, 3]) == 3


def test_contenders_take_turns_and_each_gets_its_own_median():
    clock = iter(range(6))
    # The order is a b, b a, a b.
    assert table.medians(3, lambda: next(clock), lambda: next(clock)) == [3, 2]


def test_a_ratio_just_over_its_target_is_a_miss():
    line = table.compared("Reply", 251e-6, 100e-6, "µs", 2.5, "an echo")
    assert table.markdown(line) == "| Reply | 251 µs | 100 µs: an echo | 2.51× | ≤ 2.5× | **no** |"
