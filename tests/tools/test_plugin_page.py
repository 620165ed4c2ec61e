"""The plugin that docs/plugins.md builds, installed as a package of its own."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text()
FILES = dict(re.findall(r"^`([\w.]+)`[^\n]*:\n\n```\w+\n(.*?)```", PAGE, re.M | re.S))
(KIT_EXAMPLE,) = re.findall(r"```python\n(from pathlib.*?)```", PAGE, re.S)


def build_wheel(folder):
    """What a build back end makes of the page's files; fetching one would need the network."""
    project = tomllib.loads(FILES["pyproject.toml"])["project"]
    stem = f"{project['name'].replace('-', '_')}-{project['version']}"
    metadata = {
        "METADATA": "Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n".format(**project),
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
        "entry_points.txt": "".join(
            f"[{group}]\n{name} = {target}\n"
            for group, points in project["entry-points"].items()
            for name, target in points.items()
        ),
    }
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as wheel:
        wheel.writestr("bld_ab100.py", FILES["bld_ab100.py"])
        for name, text in metadata.items():
            wheel.writestr(f"{stem}.dist-info/{name}", text)
    return wheel.filename


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder that holds the page's board file, and the one that pip installed into."""
    source, target = tmp_path_factory.mktemp("bld-ab100"), tmp_path_factory.mktemp("site")
    (source / "board.toml").write_text(FILES["board.toml"])
    offline = ["--no-index", "--disable-pip-version-check"]
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "--target",
        target,
        build_wheel(source),
    ]
    subprocess.run(pip, check=True, capture_output=True)
    return source, target


def python(*words, site, cwd):
    return subprocess.run(
        [sys.executable, "-P", *words],
        env={**os.environ, "PYTHONPATH": str(site)},
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=60,
    )


def test_the_plugin_is_under_90_lines():
    assert len(FILES["bld_ab100.py"].splitlines()) < 90


def test_its_project_file_finds_the_module_beside_a_second_file(tmp_path):
    pyproject = pytest.importorskip("setuptools.config.pyprojecttoml")
    for name, text in {**FILES, "test_ab100.py": "", "helper.py": ""}.items():
        (tmp_path / name).write_text(text)
    find = (
        f"from {pyproject.__name__} import apply_configuration as apply\n"
        "from setuptools import Distribution\n"
        "project = apply(Distribution(), 'pyproject.toml')\n"
        "project.set_defaults()\n"
        "print(project.py_modules)"
    )
    assert python("-c", find, site="", cwd=tmp_path).stdout == "['bld_ab100']\n"


def test_it_passes_the_kit(installed):
    source, site = installed
    result = python("-c", KIT_EXAMPLE, site=site, cwd=source)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("{BRIGHTNESS: code, ON: code > 0}", "{ON: code > 0, BRIGHTNESS: code}", "no_blip: 25.5"),
        ("t + 0.001", "t + 0.1", "survives_power_down: HardwareError"),
        (
            "self.control = data[0]",
            "self.control = data[0] & 1",
            "starts_dark: Driver.intact is false after a dark start:"
            " register 0x00 reads 0x00, not 0x04 (ovp_v)",
        ),
        ("twin=Ab100Twin, ", "", "the plugin has no twin"),
    ],
)
def test_a_mistake_in_it_fails_the_kit(installed, tmp_path, old, new, complaint):
    source, site = installed
    (tmp_path / "bld_ab100.py").write_text(FILES["bld_ab100.py"].replace(old, new))
    result = python("-c", KIT_EXAMPLE, site=f"{tmp_path}{os.pathsep}{site}", cwd=source)
    assert "ConformanceError" in result.stderr
    assert f"screen: {complaint}" in result.stderr


def test_the_daemon_drives_it(installed, daemon):
    daemon.env["PYTHONPATH"] = str(installed[1])
    daemon.start(FILES["board.toml"])
    assert daemon.bld("set", "50%").returncode == 0
    # 18.4 % of 25.5 mA, in steps of 0.1 mA.
    assert daemon.call("sim.inspect") == {"backlight_ma": pytest.approx(4.7), "violations": []}
    assert re.search(r"ovp_v +32 V", daemon.bld("regs", "screen").stdout)
    assert daemon.stop() == 0
