"""A range in a message is the chip's own, however wrong the value is."""

import pytest

from bld.config import BoardError, load_board

PMIC = 'version = 1\n[devices.a]\nchip = "rt4832a"\ni2c = { bus = 1 }\n[devices.a.flash]\n'
LIMITS = {
    "max_torch_ma": "25 to 375",
    "max_flash_ma": "100 to 1500",
    "max_duration_ms": "32 to 1024",
}


def errors(tmp_path, text):
    (tmp_path / "board.toml").write_text(text)
    with pytest.raises(BoardError) as refusal:
        load_board(str(tmp_path / "board.toml"))
    return str(refusal.value).splitlines()


@pytest.mark.parametrize("value", [None, "0", "-5", "3000", "200000", '"much"'])
def test_the_flashs_limits(tmp_path, value):
    keys = "".join(f"{key} = {value}\n" for key in LIMITS if value)
    lines = errors(tmp_path, PMIC + keys)
    assert [line.rpartition("allowed: ")[2] for line in lines] == list(LIMITS.values())


@pytest.mark.parametrize("value", [0, 50, 20_000])
def test_a_backlights_limit(tmp_path, value):
    device = 'version = 1\n[devices.a]\nchip = "rt4532"\ni2c = { bus = 1 }\n'
    (line,) = errors(tmp_path, f"{device}backlight = {{ max_current_ma = {value} }}\n")
    assert line.endswith(" to 20")
