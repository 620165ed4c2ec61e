"""The exit status that tells systemd whether to try again, during a boot and after it."""

import os
import subprocess
import sys

import pytest

# This machine's boot cannot be repeated, so its length is changed.
RUN = "import bld.cli.daemon as d, bld.cli; d._BOOT_S = float('{}'); exit(bld.cli.main())"


@pytest.mark.parametrize(
    ("boot_s", "text", "status"),
    [("inf", None, 1), ("0", None, 78), ("inf", "not a board [", 78)],
    ids=["missing-in-boot", "missing-later", "bad-in-boot"],
)
def test_only_a_board_file_that_may_yet_be_mounted_is_tried_again(tmp_path, boot_s, text, status):
    board = tmp_path / "board.toml"
    if text:
        board.write_text(text)
    done = subprocess.run(
        [sys.executable, "-c", RUN.format(boot_s), "run", board],
        env=os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify")},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, str(board) in done.stderr) == (status, True)
