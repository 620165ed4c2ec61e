"""`bld install-service --root`. tests/kernel installs the service for real, and runs it."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from bld.cli import main
from bld.paths import shipped
from bld.tools import service

UNITS = "etc/systemd/system"


def install(root, *options):
    return main(["install-service", "--root", str(root), *options])


def files(root):
    return sorted(path for path in root.rglob("*") if path.is_file())


def test_it_names_every_file_and_writes_no_board(tmp_path, capsys):
    assert install(tmp_path) == 0
    said = capsys.readouterr().out
    units = [name for name in os.listdir(shipped("systemd")) if name.endswith(".service")]
    assert {str(path.relative_to(tmp_path)) for path in files(tmp_path)} == {
        *(f"{UNITS}/{name}" for name in units),
        f"{UNITS}/sleep.target.wants/bld-sleep.service",
        "etc/sysusers.d/bld.conf",
        "etc/udev/rules.d/45-bld.rules",
    }
    assert all(str(path) in said for path in files(tmp_path))
    assert "bld init" in said
    unit = (tmp_path / UNITS / "bld.service").read_text()
    assert f'ExecStart="{sys.executable}" -I -m bld run /etc/bld/bld.toml\n' in unit
    assert f'RequiresMountsFor="{sys.executable}"\n' in unit


def test_uninstalling_leaves_only_what_is_the_users(tmp_path, capsys):
    install(tmp_path)
    ours = [tmp_path / "etc/bld/bld.toml", tmp_path / UNITS / "bld.service.d/override.conf"]
    enabled = tmp_path / UNITS / "multi-user.target.wants/bld.service"
    for path in (*ours, enabled):
        path.parent.mkdir(exist_ok=True)
    for path in ours:
        path.write_text("# mine")
    enabled.symlink_to("/etc/systemd/system/bld.service")
    for _ in range(2):
        assert main(["uninstall-service", "--root", str(tmp_path)]) == 0
        assert sorted(path for path in tmp_path.rglob("*") if not path.is_dir()) == ours
    assert capsys.readouterr().out.endswith("has left nothing here\n")
    assert main(["uninstall-service", "--root", str(tmp_path / "typo")]) == 1


def test_a_second_install_keeps_the_board_the_overrides_and_a_mask(tmp_path):
    install(tmp_path)
    ours = [tmp_path / "etc/bld/bld.toml", tmp_path / UNITS / "bld.service.d/override.conf"]
    for path in ours:
        path.parent.mkdir(exist_ok=True)
        path.write_text("# mine")
    masked = tmp_path / UNITS / "bld-sleep.service"
    masked.unlink()
    masked.symlink_to("/dev/null")
    assert install(tmp_path, "--python", "/opt/new/bin/python") == 0
    assert [path.read_text() for path in ours] == ["# mine", "# mine"]
    assert os.readlink(masked) == "/dev/null"
    assert "/opt/new/bin/python" in (tmp_path / UNITS / "bld.service").read_text()


def test_the_files_are_readable_whatever_the_umask(tmp_path):
    before = os.umask(0o077)
    try:
        install(tmp_path)
    finally:
        os.umask(before)
    modes = {(path.is_dir(), path.stat().st_mode & 0o777) for path in tmp_path.rglob("*")}
    assert modes == {(True, 0o755), (False, 0o644)}


def test_an_installation_inside_the_image_is_named_as_the_image_sees_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", f"{tmp_path}/usr/lib/bld/bin/python")
    install(tmp_path)
    assert 'ExecStart="/usr/lib/bld/bin/python" ' in (tmp_path / UNITS / "bld.service").read_text()


@pytest.mark.parametrize("python", ["python3", "/a\nUser=root", '/a"b', "/a${B}", "/a\\b"])
def test_a_path_that_systemd_would_misread_writes_nothing(tmp_path, capsys, python):
    assert install(tmp_path, "--python", python) == 1
    assert "systemd cannot run" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_root_that_cannot_be_written_is_an_error(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert install(tmp_path / "file") == 1
    assert f"cannot write {tmp_path}/file/etc" in capsys.readouterr().err


@pytest.mark.parametrize("folder", ["/root", "/home", "/tmp"])
def test_an_installation_that_the_sandbox_hides_is_an_obstacle(monkeypatch, folder):
    monkeypatch.setattr(sys, "executable", f"{folder}/venv/bin/python")
    assert f"cannot see {folder}" in service.obstacle("/")


def test_an_installation_that_others_cannot_read_is_an_obstacle(tmp_path, monkeypatch):
    python = tmp_path / "opt/python"
    python.parent.mkdir(mode=0o700)
    python.touch()
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    assert f"may not read {python.parent};" in service.obstacle(str(tmp_path))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_finds_a_program_with_an_odd_path_and_rates_the_sandbox(tmp_path):
    python = tmp_path / "my 100%n env/pythön"
    python.parent.mkdir()
    python.symlink_to(sys.executable)
    install(tmp_path, "--python", str(python))
    units = [tmp_path / UNITS / name for name in ("bld.service", "bld-sleep.service")]
    subprocess.run(["systemd-analyze", "verify", "--man=no", *units], check=True)
    rating = subprocess.check_output(["systemd-analyze", "security", "--offline=true", units[0]])
    assert float(re.search(rb"exposure level for bld.service: ([\d.]+)", rating)[1]) <= 2.0
