"""PWM on a folder. The order of writes is checked against the kernel, in tests/kernel."""

import os
import threading

import pytest

from bld.hardware.interfaces import PortUnavailable, PwmAddress

ADDRESS = PwmAddress(chip=0, channel=1, frequency_hz=25_000)
ATTRIBUTES = ("period", "duty_cycle", "enable", "polarity")


@pytest.fixture
def chip(tmp_path):
    chip = tmp_path / "sys/class/pwm/pwmchip0"
    chip.mkdir(parents=True)
    (chip / "npwm").write_text("2\n")
    return chip


def make_channel(chip, *values):
    (chip / "new").mkdir()
    for name, value in zip(ATTRIBUTES, values, strict=True):
        (chip / "new" / name).write_text(f"{value}\n")
    (chip / "new").rename(chip / "pwm1")


def channel(chip):
    return " ".join((chip / "pwm1" / name).read_text().strip() for name in ATTRIBUTES)


def test_a_channel_is_exported_and_waited_for(backend, chip):
    def kernel():
        if (chip / "export").read_text() == "1\n":
            make_channel(chip, 0, 0, 0, "normal")

    os.mkfifo(chip / "export")
    threading.Thread(target=kernel, daemon=True).start()
    backend.pwm("a", ADDRESS).set(7367)
    assert channel(chip) == "40000 7367 1 normal"


def test_a_channel_that_never_becomes_writable_points_at_udev(backend, chip):
    with pytest.raises(PortUnavailable, match=r"pwm1/period is not writable.*udev"):
        backend.pwm("a", ADDRESS).set(7367)


def test_a_running_channel_is_read_and_left_running(backend, chip):
    make_channel(chip, 1_000_000, 500_000, 1, "normal")
    assert backend.pwm("a", ADDRESS).get() == (1_000_000, 500_000, True)
    backend.close("a")
    assert channel(chip) == "1000000 500000 1 normal"
    assert sorted(os.listdir(chip)) == ["npwm", "pwm1"]


def test_a_ramp_step_writes_the_duty_alone(backend, chip):
    make_channel(chip, 0, 0, 0, "normal")
    pwm = backend.pwm("a", ADDRESS)
    pwm.set(100)
    for name in ("period", "enable", "polarity"):
        (chip / "pwm1" / name).write_text("-")
    pwm.set(200)
    assert channel(chip) == "- 200 - -"


def test_a_change_behind_its_back_is_mended_after_a_get(backend, chip):
    make_channel(chip, 0, 0, 0, "normal")
    pwm = backend.pwm("a", ADDRESS)
    pwm.set(100)
    (chip / "pwm1/enable").write_text("0\n")
    assert pwm.get() == (40_000, 100, False)
    pwm.set(100)
    assert channel(chip) == "40000 100 1 normal"


@pytest.mark.parametrize(
    ("enabled", "result"), [(0, "40000 10000 1 normal"), (1, "40000 30000 1 inversed")]
)
def test_the_duty_is_the_high_time_whatever_polarity_was_found(backend, chip, enabled, result):
    make_channel(chip, 40_000, 5000, enabled, "inversed")
    pwm = backend.pwm("a", ADDRESS)
    pwm.set(10_000)
    assert channel(chip) == result
    assert pwm.get() == (40_000, 10_000, True)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        (PwmAddress(3, 0, 1000), "pwmchip3 does not exist.*this machine has pwmchip0"),
        (PwmAddress(0, 2, 1000), "no channel 2.*from 0 to 1"),
    ],
)
def test_a_wrong_number_says_what_there_is(backend, chip, address, message):
    with pytest.raises(PortUnavailable, match=message):
        backend.pwm("a", address).get()
