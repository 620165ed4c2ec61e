"""What ends when a connection closes, when a lease is revoked, and at `flash.off`."""

import asyncio
import json

import pytest

from bld.protocol.errors import Expired
from tests.control.boards import pmic
from tests.harness import BUNDLED, Bench, virtual

FIRE = {"current_ma": 500, "duration_ms": 32}
TAKERS = {
    "backlight.hold": {"device": "pmic", "level": 1},
    "flash.torch": {},
    "flash.arm": FIRE,
    "flash.txmask": {"active": True},
    "camera.open": {},
}


def request(method, **params):
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}


def send(bench, message, **how):
    return bench.send(json.dumps(message).encode(), **how)


def disconnect(bench, client):
    bench._rpc.disconnected(client.encode())


def kinds(answers):
    return [answer.get("error", {}).get("data", {}).get("kind") for answer in answers]


PAUSE = request("backlight.set", device="cover", level=0.5, fade_ms=600, wait=True)


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("method", TAKERS)
@virtual
async def test_a_lease_ends_with_its_connection_only_if_asked(method, tied):
    async with Bench(BUNDLED) as bench:
        await bench.call(method, **TAKERS[method], while_connected=tied)
        disconnect(bench, "another")
        disconnect(bench, "a")
        await bench.wait(20)
        causes = [event["cause"] for event in bench.happened("lease.ended")]
        assert causes == ["disconnected"] * tied
        assert bool(bench.twin("pmic")["flash_ma"]) == (method == "flash.torch" and not tied)


@pytest.mark.parametrize("method", TAKERS)
@virtual
async def test_a_client_that_goes_before_its_answer_leaves_no_lease(method):
    async with Bench(BUNDLED) as bench:
        answer = send(bench, request(method, **TAKERS[method], while_connected=True))
        disconnect(bench, "a")
        await answer
        await bench.wait(20)
        assert (await bench.call("status"))["leases"] == []
        assert not bench.twin("pmic")["flash_ma"]


@virtual
async def test_anyone_in_control_revokes_a_lease_by_the_number_in_status():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", code=500)
        await bench.call("backlight.hold", level=0, label="night\nmode")
        (shown,) = (await bench.call("status"))["leases"]
        assert (shown["lease"], shown["label"]) == ("", "night\nmode")
        revoke = request("lease.revoke", number=shown["number"])
        assert kinds([await send(bench, revoke, client="b", control=False)]) == ["denied"]
        await bench.call("lease.revoke", client="b", number=shown["number"])
        assert (await bench.call("backlight.get"))["code"] == 500
        assert bench.happened("lease.ended")[0]["cause"] == "revoked"
        with pytest.raises(Expired, match="status"):
            await bench.call("lease.revoke", number=shown["number"])


@pytest.mark.parametrize("end", ["flash.off", "disconnect"])
@pytest.mark.parametrize("method", ["flash.fire", "flash.arm", "camera.capture", "flash.torch"])
@virtual
async def test_a_flash_call_that_waits_in_a_batch_is_voided(method, end):
    async with Bench(BUNDLED) as bench:
        light = request(method, **({} if method == "flash.torch" else FIRE))
        answers = send(bench, [PAUSE, light, request("backlight.set", device="cover", code=9)])
        await bench.wait(100)
        disconnect(bench, "a") if end == "disconnect" else await bench.call("flash.off", client="b")
        assert kinds(await answers) == [None, "expired", None]
        assert not bench.happened("flash.")


@virtual
async def test_a_batchs_own_flash_off_voids_nothing_of_it():
    async with Bench(BUNDLED) as bench:
        await bench.call("flash.off")
        answers = await send(bench, [request("flash.off"), PAUSE, request("flash.fire", **FIRE)])
        assert (kinds(answers), bench.twin("pmic")["pulses"]) == ([None] * 3, 1)


@virtual
async def test_a_dead_clients_capture_fires_no_main_pulse():
    async with Bench(BUNDLED) as bench:
        capture = bench.start("camera.capture", **FIRE, pre_flashes=1, pre_gap_ms=1000)
        await bench.wait(500)
        disconnect(bench, "a")
        shot = await capture
        assert (shot["outcome"], shot["detail"]) == ("aborted", "disconnected")
        assert bench.twin("pmic")["pulses"] == 1


@virtual
async def test_a_program_may_send_a_pulse_and_exit():
    async with Bench(BUNDLED) as bench:
        answer = send(bench, request("flash.fire", **FIRE))
        disconnect(bench, "a")
        assert (await answer)["result"]["outcome"] == "fired"


@pytest.mark.parametrize(
    ("beside", "within", "kind"),
    [(-1, None, "expired"), (-1, 9, "expired"), (9, -1, "expired"), (9, None, None)],
)
@virtual
async def test_a_deadline_may_stand_beside_params(beside, within, kind):
    async with Bench(BUNDLED) as bench:
        now = bench.clock.now()
        call = request("flash.fire", **FIRE, deadline=within and now + within)
        assert kinds([await send(bench, call | {"deadline": now + beside})]) == [kind]
        assert bench.twin("pmic")["pulses"] == (kind is None)
        assert kinds([await send(bench, call | {"deadline": "soon"})]) == ["invalid"]


@virtual
async def test_a_refusal_has_no_control_characters():
    async with Bench(BUNDLED) as bench:
        answer = await send(bench, request("backlight.set", easing="\x9b2J\x7f\u202e"))
        assert answer["error"]["message"].isprintable()


@virtual
async def test_one_clients_batches_hold_8_mib_and_others_are_served():
    async with Bench(BUNDLED) as bench:
        batch = [PAUSE | {"id": "x" * 60_000}]
        flood = [send(bench, batch) for _ in range(200)]
        refused = [answer.result() for answer in flood if answer.done()]
        assert kinds(refused) == ["limit"] * len(refused)
        assert len(flood) - len(refused) == pytest.approx(8 * 2**20 / 60_400, abs=1)
        assert kinds(await send(bench, [request("status")], client="b")) == [None]


@pytest.mark.parametrize(("device", "kind"), [("cover", None), ("all", "limit")])
@virtual
async def test_a_request_to_a_group_counts_for_each_member(device, kind):
    async with Bench(BUNDLED) as bench:
        # For the group of five, 300 x 4 x 8 KiB is beyond 8 MiB.
        flood = [send(bench, request("backlight.set", device=device, level=1)) for _ in range(300)]
        await asyncio.sleep(0)
        assert kinds([await send(bench, request("status"))]) == [kind]
        await asyncio.gather(*flood)
        assert kinds([await send(bench, request("status"))]) == [None]
