"""Take one picture. Start `bld run --simulate` first, or run this on a board with a flash."""

import sys
import time

import bld


def focus() -> None:
    time.sleep(0.2)  # Your autofocus goes here.


def take_picture(board: bld.Client) -> bool:
    with board.camera() as camera:
        with camera.torch(current_ma=100):
            focus()
        try:
            shot = camera.capture(current_ma=800, duration_ms=64, dim_to=0.2)
        except bld.Cooldown as rest:
            print(f"the flash rests for {rest.retry_after_ms:.0f} ms")
            time.sleep(rest.retry_after_ms / 1000)
            shot = camera.capture(current_ma=800, duration_ms=64, dim_to=0.2)
    print(f"{shot.outcome}: {shot.current_ma} mA for {shot.duration_ms:.0f} ms")
    return shot.outcome == "fired"


if __name__ == "__main__":
    try:
        with bld.connect() as board:
            sys.exit(0 if take_picture(board) else 1)
    except bld.BldError as error:
        sys.exit(f"no picture: {error}")
