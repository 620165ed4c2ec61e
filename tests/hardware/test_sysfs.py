"""The sysfs port on a folder."""

import shutil

import pytest

from bld.hardware.interfaces import HardwareError, PortUnavailable, SysfsAddress

PANEL = SysfsAddress("backlight", "panel")


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "sys/class/backlight/panel"
    folder.mkdir(parents=True)
    (folder / "brightness").write_text("255\n")
    return folder


def test_each_read_is_fresh_and_each_write_whole(backend, folder):
    port = backend.sysfs("a", PANEL)
    assert port.read("brightness") == "255"
    for value in (7, 1000, 42):
        port.write("brightness", value)
        assert (folder / "brightness").read_text() == f"{value}\n"
        assert port.read("brightness") == str(value)


def test_an_attribute_longer_than_a_page_is_read_to_its_end(backend, folder):
    triggers = "cpu0 " * 2000 + "[none]"
    (folder / "trigger").write_text(triggers)
    assert backend.sysfs("a", PANEL).read("trigger") == triggers


def test_a_file_stays_open_until_its_owner_is_closed(backend, folder):
    port = backend.sysfs("a", PANEL)
    port.write("brightness", 1)
    (folder / "brightness").rename(folder / "first")
    (folder / "brightness").write_text("0\n")
    backend.close("b")
    port.write("brightness", 2)
    backend.close("a")
    port.write("brightness", 3)
    assert [(folder / name).read_text() for name in ("first", "brightness")] == ["2\n", "3\n"]


def test_a_missing_attribute_reads_as_none_and_is_never_created(backend, folder):
    port = backend.sysfs("a", PANEL)
    assert port.read("scale") is None
    with pytest.raises(PortUnavailable, match="no attribute bl_power"):
        port.write("bl_power", 0)
    assert not (folder / "bl_power").exists()


def test_a_missing_device_lists_the_others_and_works_once_it_is_there(backend, folder):
    port = backend.sysfs("a", SysfsAddress("backlight", "late"))
    with pytest.raises(PortUnavailable, match=r"late does not exist.*this machine has panel"):
        port.read("brightness")
    shutil.copytree(folder, folder.with_name("late"))
    assert port.read("brightness") == "255"


def test_a_refused_write_names_the_file_and_opens_it_anew(backend, folder):
    (folder / "bl_power").symlink_to("/dev/full")
    port = backend.sysfs("a", PANEL)
    with pytest.raises(HardwareError, match=r"cannot write 4 to .*panel/bl_power: No space"):
        port.write("bl_power", 4)
    (folder / "bl_power").unlink()
    (folder / "bl_power").touch()
    port.write("bl_power", 4)
    assert (folder / "bl_power").read_text() == "4\n"
