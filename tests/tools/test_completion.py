"""`bld completion`, tried in the shells themselves."""

import os
import pty
import select
import shlex
import shutil
import subprocess

import pytest

from bld.cli import COMMANDS, main


@pytest.fixture
def folder(tmp_path, capsys):
    for shell, name in (("bash", "bld.bash"), ("zsh", "_bld")):
        assert main(["completion", shell]) == 0
        (tmp_path / name).write_text(capsys.readouterr().out)
    (tmp_path / "my-board.toml").touch()
    return tmp_path


def bash_offers(folder, line):
    words = line.split(" ")
    script = f"""
        source bld.bash
        COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
        $(complete -p bld | sed 's/.*-F //; s/ .*//')
        echo "${{COMPREPLY[@]}}"
    """
    return subprocess.check_output(["bash", "-c", script], cwd=folder, text=True).split()


CASES = [
    ("bld capt", "capture"),
    ("bld set --fa", "--fade"),
    ("bld set --easing si", "sine"),
    ("bld init rt48", "rt4832a"),
    ("bld check my", "my-board.toml"),
    ("bld run --trace my", "my-board.toml"),
]


def test_bash_offers_commands_options_choices_and_files(folder):
    assert bash_offers(folder, "bld ") == list(COMMANDS)
    assert [bash_offers(folder, line) for line, _ in CASES] == [[word] for _, word in CASES]


@pytest.mark.skipif(not shutil.which("zsh"), reason="needs zsh")
def test_zsh_completes_the_same_at_a_terminal(folder):
    (folder / ".zshrc").write_text(
        'fpath+=$PWD; autoload compinit; compinit -u -D; bld() { print -r -- "$@[-1]" >>typed }'
    )
    ours, theirs = pty.openpty()
    environment = os.environ | {"ZDOTDIR": str(folder), "TERM": "vt100"}
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "start_new_session": True}
    zsh = subprocess.Popen(["zsh", "-d", "-i"], cwd=folder, env=environment, **terminal)
    try:
        os.write(ours, "".join(f"{line}\t\n" for line, _ in CASES).encode() + b"exit\n")
        for _ in range(1200):
            if zsh.poll() is not None:
                break
            while select.select([ours], [], [], 0.05)[0]:
                os.read(ours, 4096)
    finally:
        zsh.kill()
        zsh.wait()
        os.close(ours)
        os.close(theirs)
    assert (folder / "typed").read_text().split() == [word for _, word in CASES]
