"""`bld torch`, `bld flash` and `bld capture`."""

import argparse
import contextlib
import sys
from typing import Any

import bld
from bld.cli import values
from bld.cli.connection import (
    add_connection_arguments,
    connection_options,
    device_with,
    open_connection,
)
from bld.cli.output import show
from bld.cli.signals import unwind_on_signals
from bld.errors import BldError

_CURRENT = values.argument(values.milliamps)
_TIME = values.argument(values.milliseconds)
_DURATION_MS = 64.0
_LIMITED = "lowered by the power budget or a hold"


def torch_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "current",
        nargs="?",
        type=lambda text: text.lower() if text.lower() in ("on", "off") else _CURRENT(text),
        default="on",
        help="such as 100mA; `on` for the default current; `off` puts out anyone's torch or flash",
    )
    parser.add_argument(
        "--for", dest="time", type=_TIME, help="such as 5s; without it, until Ctrl-C"
    )
    add_connection_arguments(parser)


def torch_command(args: argparse.Namespace) -> int:
    if args.current == "off":
        with open_connection(args) as connection:
            # Without -d all go out, whatever $BLD_DEVICE says.
            state = connection.call("flash.off", device=args.device if args.device_given else None)
        show(args, state, [f"{state['device']}  {state['mode']}"])
        return 0
    from msgspec import to_builtins

    current = None if args.current == "on" else args.current
    with (
        unwind_on_signals(),
        bld.connect(**connection_options(args)) as board,
        board.flash.torch(device=device_with("flash", args, board), current_ma=current) as torch,
    ):
        line = (
            f"{torch.grant.device}  torch  {_currents(torch.grant.current_ma, torch.grant.members)}"
        )
        line += f"  {_LIMITED}" if torch.grant.limited else ""
        if torch.grant.raised:
            _warn_raised(torch.grant.device, torch.grant.current_ma)
        show(args, to_builtins(torch.grant), [line])
        if args.time is None and sys.stderr.isatty():
            print("Ctrl-C puts it out.", file=sys.stderr)
        cause = torch.wait(None if args.time is None else args.time / 1000)
    if cause not in (None, "flash.off"):
        raise BldError(f"the torch's lease ended early: {cause}")
    return 0


def _pulse_arguments(parser: argparse.ArgumentParser, *, current_needed: bool) -> None:
    parser.add_argument(
        "current", nargs=None if current_needed else "?", type=_CURRENT, help="such as 800mA"
    )
    parser.add_argument(
        "--for",
        "--duration",
        dest="time",
        type=_TIME,
        default=_DURATION_MS,
        help="the pulse's length (default: %(default)gms)",
    )


def flash_arguments(parser: argparse.ArgumentParser) -> None:
    _pulse_arguments(parser, current_needed=True)
    add_connection_arguments(parser)


def flash_command(args: argparse.Namespace) -> int:
    with open_connection(args) as connection:
        shot = connection.call(
            "flash.fire",
            device=device_with("flash", args, connection),
            current_ma=args.current,
            duration_ms=args.time,
        )
    return _report(args, shot)


def capture_arguments(parser: argparse.ArgumentParser) -> None:
    _pulse_arguments(parser, current_needed=False)
    add = parser.add_argument
    level = values.argument(values.level)
    add("--dim-to", type=level, metavar="LEVEL", help="keep all backlights under it, such as 20%%")
    add("--pre-flashes", type=int, metavar="COUNT", help="pulses before the main one")
    add("--pre-current", type=_CURRENT, metavar="CURRENT", help="of each of those")
    add("--pre-duration", type=_TIME, metavar="TIME", help="of each of those")
    add("--pre-gap", type=_TIME, metavar="TIME", help="after each of those")
    add("--red-eye", action="store_true", help="three pre-flashes, unless a count is given")
    add("--armed", action="store_true", help="let the sensor's strobe line fire the main pulse")
    add("--lease", type=_TIME, metavar="TIME", help="how long --armed waits for the sensor")
    add("--screen", metavar="BACKLIGHT", help="flash with this backlight; give no current")
    add_connection_arguments(parser)


def capture_command(args: argparse.Namespace) -> int:
    if args.current is None and args.screen is None:
        raise BldError("give a current, as in `bld capture 800mA`, or --screen BACKLIGHT")
    with unwind_on_signals(), open_connection(args) as connection:
        device = args.device if args.device_given else None
        if args.screen is None:
            device = device_with("flash", args, connection)
        try:
            shot = connection.call(
                "camera.capture",
                device=device,
                current_ma=args.current,
                duration_ms=args.time,
                dim_to=args.dim_to,
                pre_flashes=args.pre_flashes,
                pre_current_ma=args.pre_current,
                pre_duration_ms=args.pre_duration,
                pre_gap_ms=args.pre_gap,
                red_eye=args.red_eye,
                armed=args.armed,
                lease_ms=args.lease,
                screen=args.screen,
            )
        except SystemExit:
            if args.screen is None:  # Leave nothing armed, and no main pulse still to come.
                with contextlib.suppress(BldError):
                    connection.call("flash.off", device=device)
            raise
    return _report(args, shot)


def _currents(current_ma: float, members: dict[str, float] | None) -> str:
    """A group's members may each have their own."""
    return (
        ", ".join(f"{name} {ma:g} mA" for name, ma in (members or {}).items())
        or f"{current_ma:g} mA"
    )


def _warn_raised(device: str, current_ma: float) -> None:
    print(
        f"bld: warning: {device} has no step that low; the current was raised to {current_ma:g} mA",
        file=sys.stderr,
    )


def _report(args: argparse.Namespace, shot: dict[str, Any]) -> int:
    asked = [shot, *(shot.get("pre_flashes", ()) if getattr(args, "pre_current", None) else ())]
    if raised := next((each for each in asked if each.get("raised")), None):
        _warn_raised(raised["device"], raised["current_ma"])
    words = [shot["device"], shot["outcome"]]
    if shot["current_ma"] is not None:
        members = {
            name: each["current_ma"] or 0 for name, each in (shot.get("members") or {}).items()
        }
        words.append(_currents(shot["current_ma"], members))
    words.append(f"{shot['duration_ms']:.4g} ms")
    if shot.get("pre_flashes"):
        words.append(f"pre-flashes: {len(shot['pre_flashes'])}")
    if shot.get("limited"):
        words.append(_LIMITED)
    if shot.get("detail"):
        words.append(shot["detail"])
    show(args, shot, ["  ".join(words)])
    return 0 if shot["outcome"] == "fired" else 1
