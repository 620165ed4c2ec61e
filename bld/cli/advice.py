"""Refusals in the command line's words: the daemon names methods, and a shell needs commands."""

import argparse
import re
import shlex

from bld.errors import BldError
from bld.protocol.errors import RequestError

_LEASES = "`bld leases` lists them, and `bld leases revoke NUMBER` ends one"
_WORDING = {
    r"call faults\.clear": "run `bld faults clear{d}`",
    r"call flash\.off": "run `bld torch off{d}`",
    r"call system\.resume": "run `bld call system.resume`",
    r"use panel\.off": "use `bld panel off`",
    r"use flash\.fire": "use `bld flash`, or leave out --armed",
    r"use lease\.release": "use `bld call lease.release`",
    r"pass its lease, or wait for camera\.closed": f"wait, or end its lease: {_LEASES}",
    r"panel\.signal \((`bld panel signal [^`]*`)\)": r"\1",
    r"after its event panel\.waiting": "once `bld watch panel.waiting` shows that it waits",
    r"only one that is on can sleep": r"\g<0>, so run `bld panel on` first",
    r"switch it on first": "run `bld blank off` or `bld panel on` first",
    r"; `status` lists the leases": "",
    r"`status` lists": "`bld leases` lists",
    r"`describe` lists them": "`bld faults` lists those that are latched",
    r"release some": _LEASES,
    r"`device` \(-d for a command\)": "-d or $BLD_DEVICE",
    r"give level or code": "give a level, as in `bld set{d} 50%`",
    r"when it has cooled": r"\g<0>, which `bld faults` shows",
    r"a daemon started with --simulate": "`bld run --simulate`",
    r"(?:in its file|sets that range|in the board file|\[daemon\] table)$": (
        r"\g<0>; after an edit, run `bld reload`"
    ),
}
_BY_KIND = {
    "offline": "the daemon keeps trying, and `bld doctor` looks for the cause",
    "fault": "`bld faults` lists the faults, and `bld faults clear` clears them",
    "unknown_device": "`bld list` shows what each is",
    "limit": "`bld list --json` has the limits",
    "busy": "`bld status` shows what is going on",
}
"""For a message that names no command by itself."""


def advised(error: BldError, args: argparse.Namespace | None = None) -> str:
    """The error's message, with the command that mends it or that leads to its cause."""
    text = str(error)
    if not isinstance(error, RequestError):
        return text
    device = getattr(args, "device", None)
    if error.kind == "fault" and (named := re.match(r"(\S+) reported ", text)):
        device = named[1]  # A fault is cleared on its device, whichever group or panel was asked.
    option = f" -d {shlex.quote(device)}".replace("\\", r"\\") if device else ""
    for pattern, words in _WORDING.items():
        text = re.sub(pattern, words.replace("{d}", option), text)
    if error.data.get("cause") == "flash.hold":
        text += f"; holds are leases: {_LEASES}"
    if "`bld " not in text and error.kind in _BY_KIND:
        text += f"; {_BY_KIND[error.kind]}"
    if error.kind == "unknown_device" and device and not getattr(args, "device_given", True):
        text += f" ($BLD_DEVICE is {device!r})"
    return text
