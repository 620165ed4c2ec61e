"""A frame's window, and the pulse that is aimed at one."""

import math
import subprocess
import sys

import pytest

from bld.frames import Frame, SourceError, Timing, aim

TIMING = Timing(period_s=0.040, readout_s=0.030, stamp="exposure-start")


def frames(*stamps):
    return [Frame(stamp, 0.010) for stamp in stamps]


@pytest.mark.parametrize(
    ("stamp", "start"), [("exposure-start", 5.0), ("readout-start", 4.99), ("frame-end", 4.96)]
)
def test_a_window_is_exposure_plus_readout(stamp, start):
    window = Timing(0.040, 0.030, stamp).window(Frame(timestamp_s=5, exposure_s=0.010, image=None))
    assert window == pytest.approx((start, start + 0.040))


@pytest.mark.parametrize(
    ("stamps", "start"),
    [
        ((1.00, 1.04, 1.08, 1.12), 1.32),
        ((1.00, 1.08, 1.20, 1.24), 1.32),  # Half of the frames were dropped.
        ((1.00, 1.07, 1.14, 1.21), 1.35),  # The sensor runs slower than it is said to.
    ],
)
def test_even_frames_get_the_first_window_that_can_be_reached(stamps, start):
    assert aim(TIMING, frames(*stamps), 1.3) == pytest.approx((start - 0.0055, start + 0.044))


def test_a_change_of_exposure_is_no_unevenness():
    exposures = (0.030, 0.020, 0.010, 0.010, 0.010)
    seen = [Frame(1 + 0.04 * n - exposure, exposure) for n, exposure in enumerate(exposures)]
    assert aim(TIMING, seen, 1.3) == pytest.approx((1.31 - 0.0055, 1.35 + 0.004))


def test_uneven_frames_or_an_untimed_start_cost_a_period():
    uneven = aim(TIMING, frames(1.0, 1.05, 1.075, 1.13, 1.155), 1.3)
    untimed = aim(TIMING, frames(1.0, 1.04, 1.08, 1.12), 1.3, timed=False)
    for pulse in uneven, untimed, aim(TIMING, frames(1.0), 1.3):
        assert pulse.start_s >= 1.3 and pulse.length_s == pytest.approx(0.0895)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Timing(0, 0.03), "period_s"),
        (lambda: Timing(0.04, -1), "readout_s"),
        (lambda: Timing(0.04, math.nan), "readout_s"),
        (lambda: Timing(0.04, 0.03, "start"), "exposure-start, readout-start, frame-end"),
        (lambda: Frame(math.inf, 0.01), "timestamp_s"),
        (lambda: Frame(1, 0), "exposure_s"),
    ],
)
def test_bad_numbers_are_named(make, name):
    with pytest.raises(SourceError, match=name):
        make()


def test_it_needs_only_the_standard_library():
    code = (
        "import sys; before = set(sys.modules); import bld.frames;"
        "print(*{m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "bld\n"
