"""Leases are renewed while they are wanted, and no longer."""

import asyncio

import anyio
import pytest

import bld
from tests.client.conftest import PATIENCE_S, flash_ma, until


def test_a_torch_outlives_its_lease_until_the_block_ends(board, shared):
    with board.flash.torch(current_ma=110, lease_ms=600) as torch:
        assert torch.grant.current_ma == 100
        until(lambda: board.ping().t > torch.grant.expires_at + 0.05)
        assert (torch.ended, flash_ma(shared)) == (None, 100)
    assert (torch.ended, flash_ma(shared)) == ("released", 0)


def test_a_lease_that_is_garbage_runs_out(board):
    with board.events("lease.ended") as events:
        board.flash.torch(current_ma=50, lease_ms=100)
        assert events.get(PATIENCE_S).cause == "expired"


def test_closing_the_client_releases_its_leases(board, shared):
    torch = board.flash.torch(current_ma=50)
    board.close()
    assert (torch.ended, flash_ma(shared)) == ("released", 0)
    torch.release()


def test_a_torchs_owner_learns_that_the_camera_took_it(board, shared):
    with board.flash.torch(current_ma=50) as torch, bld.connect() as app, app.camera() as camera:
        assert torch.wait(PATIENCE_S) == "camera"
        with pytest.raises(bld.Busy):
            board.flash.torch()
        with camera.torch(current_ma=75):
            assert flash_ma(shared) == 75
        assert camera.capture(current_ma=800, duration_ms=32, dim_to=0.2).outcome == "fired"


def test_an_arming_ends_with_its_shot(board):
    with board.flash.arm(current_ma=300, duration_ms=32) as armed:
        assert armed.wait(0) is None
        board.sim.inject(device="pmic", fault="strobe", duration_ms=100)
        assert armed.wait(PATIENCE_S) == "fired"
    assert board.flash.get().last_shot.current_ma == 300
    board.sim.inject(device="pmic", fault="strobe", active=False)


def test_txmask_lasts_until_its_last_holder_leaves(board):
    with board.flash.txmask():
        with board.flash.txmask(lease_ms=2000) as second:
            assert second.grant.count == 2
        assert board.flash.fire(current_ma=500, duration_ms=10).outcome == "masked"
    assert not board.flash.get().txmask


def test_a_hold_ends_when_its_block_raises(board):
    with pytest.raises(ZeroDivisionError), board.backlight.hold(device="all", max_level=0.1):
        assert board.backlight.get(device="cover").reason == "hold"
        raise ZeroDivisionError
    assert board.backlight.get(device="cover").reason == "user"


async def test_an_async_camera_app(shared):
    async with bld.connect_async() as board, board.camera() as camera:
        async with camera.torch(current_ma=100):
            assert flash_ma(shared) == 100
        assert (await camera.capture(current_ma=800, duration_ms=32)).outcome == "fired"
        torch = await camera.torch()
        await board.flash.off()
        assert await torch.wait(PATIENCE_S) == "flash.off"


async def test_cancelling_everything_at_once_still_puts_the_torch_out(shared):
    with anyio.CancelScope() as scope:
        async with bld.connect_async() as board, board.flash.torch(lease_ms=30_000):
            scope.cancel()
            await anyio.sleep_forever()
    until(lambda: flash_ma(shared) == 0)


async def test_a_lease_that_arrives_after_its_task_was_cancelled_is_released(script):
    connecting = asyncio.ensure_future(bld.connect_async(script.folder))
    script.answer(await asyncio.to_thread(script.expect, "ping"), {})
    async with await connecting as board:
        task = asyncio.ensure_future(board.flash.torch())
        await asyncio.to_thread(script.expect, "status")
        request = script.expect("flash.torch")
        task.cancel()
        await asyncio.wait([task])
        script.answer(request, {"lease": "7-secret", "lease_ms": 5000})
        release = script.expect("lease.release")
        assert release["params"]["lease"] == "7-secret"
        script.answer(release, {})


def test_a_lease_whose_renewals_go_unanswered_is_lost(script):
    grant = {"lease": "1-s", "kind": "hold", "device": "d", "lease_ms": 150, "expires_at": 0}
    with script.connect(timeout=3600) as board:
        taking = script.meanwhile(board.backlight.hold, level=1)
        script.expect("status")
        script.answer(script.expect("backlight.hold"), grant)
        script.expect("lease.renew")
        assert taking.result(PATIENCE_S).wait(PATIENCE_S) == "expired"


def test_a_released_daemon_is_asked_again_without_what_it_does_not_know(script):
    grant = {"lease": "1-s", "kind": "hold", "device": "d", "lease_ms": 9000, "expires_at": 0}
    with script.connect() as board:
        taking = script.meanwhile(board.backlight.hold, level=1, label="video")
        script.expect("status")
        for unknown in ("label", "while_connected"):
            request = script.expect("backlight.hold")
            assert request["params"][unknown]
            message = f"backlight.hold has no parameter {unknown!r}; it takes device, level"
            error = {"code": -32602, "message": message, "data": {"kind": "invalid"}}
            script.answer(request, error=error)
        request = script.expect("backlight.hold")
        assert request["params"].keys() == {"level", "deadline"}
        script.answer(request, grant)
        script.serve("lease.release", taking.result(PATIENCE_S).release, {})
