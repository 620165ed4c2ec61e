"""`shoot` on the rolling-shutter twin, whose rows show what the flash twin really gave."""

import asyncio
import dataclasses
import itertools
import random

import pytest

from bld.frames import Frame, SourceError, Timing
from bld.protocol.errors import Expired, Invalid, Limit
from tests.control.flash.test_groups import board as two_flashes
from tests.frames.rig import Filtered, board, sensor, shoot
from tests.harness import Bench, virtual

STAMPS = ("exposure-start", "readout-start", "frame-end")
BOARD = board()


def whole(frame, ma=800):
    return frame is not None and set(frame.image) == {ma}


def pulse_s(bench):
    pulse = bench.twin("pmic")["last_pulse"]
    return pulse["end"] - pulse["start"]


async def until(condition):
    async with asyncio.timeout(2):
        while not condition():
            await asyncio.sleep(0.001)


async def losing_dark_frames(frames):
    losses = random.Random(1)
    async for frame in frames:
        if whole(frame) or losses.random() > 0.15:
            yield frame


@virtual
async def test_200_seeded_shots_each_give_a_whole_frame_with_a_short_pulse():
    async with Bench(BOARD) as bench:
        for seed in range(200):
            pick = random.Random(seed)
            period = 1 / pick.choice((10, 15, 24, 30, 60, 120))
            exposure, readout = pick.uniform(0.02, 1) * period, pick.uniform(0, 0.95) * period
            timing = Timing(period, readout, STAMPS[seed % 3])
            twin = sensor(bench, timing, exposure_s=exposure, jitter_s=0.0005, seed=seed, poll_s=1)
            photo = await shoot(bench, Filtered(twin, losing_dark_frames), current_ma=800)
            assert whole(photo.frame), (seed, photo)
            assert exposure + readout <= pulse_s(bench) <= exposure + readout + 0.010, seed
        assert bench.twin("pmic")["pulses"] == 200


@pytest.mark.parametrize(("real", "told"), list(itertools.permutations(STAMPS, 2)))
@virtual
async def test_a_wrong_stamp_setting_shows_as_bands(real, told):
    async with Bench(BOARD) as bench:
        twin = sensor(bench, Timing(0.1, 0.030, real), exposure_s=0.020)
        twin.timing = Timing(0.1, 0.030, told)
        rows = (await shoot(bench, twin, current_ma=800)).frame.image
        assert min(rows) < 400 and max(rows) > min(rows)


@virtual
async def test_a_pulse_of_the_same_length_at_any_moment_seldom_lights_a_whole_frame():
    async with Bench(BOARD) as bench:
        lit = 0
        for seed in range(40):
            frames = sensor(bench, seed=seed, poll_s=1).frames()
            await anext(frames)
            await bench.wait(random.Random(seed).uniform(0, 33))
            await bench.call("flash.fire", current_ma=800, duration_ms=72.5)
            lit += any([whole(await anext(frames)) for _ in range(4)])
        assert 4 <= lit <= 20  # (72.5 - 63) / 33.3 of 40 is 11.


@virtual
async def test_uneven_frames_get_a_pulse_that_is_a_period_longer():
    async with Bench(BOARD) as bench:
        for seed in range(20):
            twin = sensor(bench, Timing(0.04, 0.02), exposure_s=0.01, jitter_s=0.008, seed=seed)
            assert whole((await shoot(bench, twin, current_ma=800)).frame)
            assert 0.070 <= pulse_s(bench) <= 0.080


@virtual
async def test_there_is_no_frame_exactly_when_the_lit_one_was_dropped():
    async with Bench(BOARD) as bench:
        lost = 0
        for seed in range(30):
            twin, arrived = sensor(bench, dropped=0.3, seed=seed, poll_s=1), []

            async def noting(frames, arrived=arrived):
                async for frame in frames:
                    arrived.append(frame)
                    yield frame

            photo = await shoot(bench, Filtered(twin, noting), current_ma=800)
            assert photo.frame is next(filter(whole, arrived), None)
            assert photo.frame or "dropped" in photo.detail
            lost += photo.frame is None
        assert 0 < lost < 30 and bench.twin("pmic")["pulses"] == 30


@pytest.mark.parametrize("spoiler", ["off", "txmask", "exposure"])
@virtual
async def test_a_half_lit_frame_is_never_given(spoiler):
    async with Bench(BOARD) as bench:
        twin = sensor(bench, poll_s=0.002)
        task = asyncio.create_task(shoot(bench, twin, current_ma=800, dim_to=0.1))
        await bench.call("backlight.set", device="tablet", level=1)
        await until(lambda: bench.twin("tablet")["backlight_ma"] < 1)
        if spoiler == "exposure":
            twin.exposure_s = 0.050
        else:
            await until(lambda: bench.twin("pmic")["flash_ma"])
            await bench.wait(30)
            await bench.call(f"flash.{spoiler}", **({"active": True} if spoiler != "off" else {}))
        photo = await task
        assert photo.frame is None and photo.detail and not any(map(whole, twin.exposed))
        assert photo.shot.outcome == {"off": "aborted", "txmask": "masked"}.get(spoiler, "fired")


@pytest.mark.parametrize(
    ("keys", "params", "fits_ms"),
    [
        ({"max_duration_ms": 64}, {}, 24.5),  # 64 - 30 of readout - 9.5 of margins.
        ({"budget_mas": 48}, {}, 20.5),  # 60 ms at 800 mA.
        ({"budget_mas": 67.2}, {"red_eye": True}, 20.5),  # The same after 3 × 32 ms × 200 mA.
    ],
)
@virtual
async def test_a_pulse_beyond_the_limits_is_refused_with_the_exposure_that_fits(
    keys, params, fits_ms
):
    async with Bench(board(**keys)) as bench:
        with pytest.raises(Limit, match=f"an exposure of {fits_ms} ms would fit") as refusal:
            await shoot(bench, sensor(bench), current_ma=800, **params)
        assert bench.twin("pmic")["pulses"] == 0
        twin = sensor(bench, exposure_s=refusal.value.data["max_exposure_ms"] / 1000)
        assert whole((await shoot(bench, twin, current_ma=800, **params)).frame)


@virtual
async def test_a_readout_beyond_the_limits_fits_no_exposure():
    async with Bench(board(max_duration_ms=32)) as bench:
        with pytest.raises(Limit, match="no exposure would fit"):
            await shoot(bench, sensor(bench), current_ma=800)


async def stall():
    await asyncio.Event().wait()


async def end():
    return True


async def fail():
    raise OSError("unplugged")


@pytest.mark.parametrize("after", [0, 3, 9])
@pytest.mark.parametrize("trouble", [stall, end, fail])
@virtual
async def test_a_source_that_stops_leaves_the_flash_off_and_the_backlights_restored(trouble, after):
    closed = []

    async def stopping(frames):
        try:
            for _ in range(after):
                yield await anext(frames)
            await trouble()
        finally:
            closed.append(True)

    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="tablet", level=1)
        began = bench.clock.now()
        shot = shoot(bench, Filtered(sensor(bench), stopping), current_ma=800, dim_to=0.1)
        if trouble is fail or after < 8:
            with pytest.raises(OSError if trouble is fail else SourceError):
                await shot
            assert bench.twin("pmic")["pulses"] == 0
        else:
            photo = await shot
            assert (photo.frame, photo.shot.outcome) == (None, "fired")
        assert closed and bench.clock.now() - began < 4
        assert (await bench.call("flash.get"))["mode"] == "off"
        assert bench.twin("tablet")["backlight_ma"] == pytest.approx(20, rel=0.01)


@virtual
async def test_cancellation_at_any_moment_ends_dark_and_restored():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="tablet", level=1)
        cut = 0
        for milliseconds in (0, 1, *range(280, 520, 12)):
            task = asyncio.create_task(shoot(bench, sensor(bench), current_ma=800, dim_to=0.1))
            await bench.wait(milliseconds)
            before, cancelled_at = bench.twin("pmic"), bench.clock.now()
            task.cancel()
            await asyncio.wait([task])
            assert bench.clock.now() - cancelled_at < 0.02 and not bench.twin("pmic")["flash_ma"]
            assert bench.twin("tablet")["backlight_ma"] == pytest.approx(20, rel=0.01)
            await bench.wait(500)
            assert bench.twin("pmic")["pulses"] == before["pulses"]
            cut += before["flash_ma"] > 0
        assert cut


@pytest.mark.parametrize("change", [lambda t: t * 1e9, lambda t: t + 1.7e9, lambda t: t - 60])
@virtual
async def test_stamps_in_another_clock_or_unit_are_refused(change):
    async def restamped(frames):
        async for frame in frames:
            yield dataclasses.replace(frame, timestamp_s=change(frame.timestamp_s))

    async with Bench(BOARD) as bench:
        with pytest.raises(SourceError, match="CLOCK_MONOTONIC"):
            await shoot(bench, Filtered(sensor(bench), restamped), current_ma=800)


@virtual
async def test_stale_repeated_and_late_frames_do_no_harm():
    async def untidy(frames):
        yield Frame(bench.clock.now() - 30, 0.033)
        queued = [await anext(frames) for _ in range(5)]
        async for frame in frames:
            queued.append(frame)
            yield queued[0]
            yield queued.pop(0)

    async with Bench(BOARD) as bench:
        assert whole((await shoot(bench, Filtered(sensor(bench), untidy), current_ma=800)).frame)
        assert pulse_s(bench) <= 0.073


@pytest.mark.parametrize(("strobe_s", "lit"), [(0.040, True), (0.025, False)])
@virtual
async def test_armed_gives_the_frame_that_the_sensor_lit(strobe_s, lit):
    async with Bench(BOARD) as bench:
        twin = sensor(bench, Timing(0.1, 0.030, "exposure-start"), exposure_s=0.010)
        task = asyncio.create_task(shoot(bench, twin, current_ma=800, armed=True))
        await until(lambda: bench.happened("flash.armed"))
        assert bench.happened("flash.armed")[0]["duration_ms"] == 64  # Not the nearer 32.
        await asyncio.sleep(twin.exposed[-1].timestamp_s + 0.2 - bench.clock.now())
        bench.inject("pmic", "strobe")
        await asyncio.sleep(strobe_s)
        bench.inject("pmic", "strobe", active=False)
        photo = await task
        assert whole(photo.frame) if lit else photo.frame is None


@virtual
async def test_a_screen_lights_a_whole_frame():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="tablet", level=0.2)
        twin = sensor(bench, device="tablet", output="backlight_ma", poll_s=0.001)
        photo = await shoot(bench, twin, screen="tablet")
        assert photo.frame.image == pytest.approx([20] * 48, rel=0.01)
        assert photo.shot.duration_ms <= 73 and bench.twin("tablet")["backlight_ma"] < 1


@virtual
async def test_a_group_lights_the_frame_with_both_flashes():
    async with Bench(two_flashes()) as bench:
        twin = sensor(bench, device="amber")
        photo = await shoot(bench, twin, device="rear", current_ma=800, mix={"amber": 0.5})
        assert whole(photo.frame, 400) and bench.twin("white")["last_pulse"]["current"] == 800


@pytest.mark.parametrize(("longest_ms", "timeout_ms"), [(512, 128), (96, 96)])
@virtual
async def test_the_timeout_allows_for_a_timer_that_is_a_tenth_fast(longest_ms, timeout_ms):
    async with Bench(board(max_duration_ms=longest_ms)) as bench:
        twin = sensor(bench, Timing(0.1, 0.030), exposure_s=0.055)
        assert whole((await shoot(bench, twin, current_ma=800)).frame)
        assert pulse_s(bench) == pytest.approx(0.0945)
        assert ((bench.twin("pmic")["registers"]["07"] & 0x1F) + 1) * 32 == timeout_ms


@virtual
async def test_a_daemon_without_start_at_gets_a_pulse_that_needs_no_timing():
    async def released(method, **params):
        assert "start_at" not in params
        result = await bench.call(method, **params)
        result.get("limits", {}).pop("start_ahead_ms", None)
        return result

    async with Bench(BOARD) as bench:
        for seed in range(10):
            photo = await shoot(bench, sensor(bench, seed=seed), released, current_ma=800)
            assert whole(photo.frame) and 0.0963 <= pulse_s(bench) <= 0.1063


@virtual
async def test_a_daemon_on_another_machine_has_its_own_clock():
    async def remote(method, **params):
        await bench.wait(1)
        if "start_at" in params:
            params["start_at"] -= 777
        result = await bench.call(method, **params)
        await bench.wait(1)
        return result | {k: result[k] + 777 for k in ("t", "started_at", "ended_at") if k in result}

    async with Bench(BOARD) as bench:
        assert whole((await shoot(bench, sensor(bench), remote, current_ma=800)).frame)


@pytest.mark.parametrize("delay_ms", [150, 900])
@virtual
async def test_a_missed_start_is_tried_again_further_ahead(delay_ms):
    async def slow(method, **params):
        await bench.wait(delay_ms if method == "camera.capture" else 0)
        return await bench.call(method, **params)

    async with Bench(BOARD) as bench:
        assert whole((await shoot(bench, sensor(bench), slow, current_ma=800)).frame)
        assert bench.twin("pmic")["pulses"] == 1
        assert pulse_s(bench) == pytest.approx(0.0725 + (delay_ms > 600) / 30, abs=0.001)


@virtual
async def test_a_daemon_that_keeps_no_moment_and_allows_no_longer_pulse_lights_nothing():
    async def slow(method, **params):
        await bench.wait(900 if method == "camera.capture" else 0)
        return await bench.call(method, **params)

    async with Bench(board(max_duration_ms=96)) as bench:
        with pytest.raises(Expired):
            await shoot(bench, sensor(bench), slow, current_ma=800)
        assert bench.twin("pmic")["pulses"] == 0


@virtual
async def test_a_start_that_is_missed_after_the_pre_flashes_still_gives_a_frame():
    async def hanging(method, **params):
        answer = bench.start(method, **params)
        if params.get("start_at"):
            await asyncio.sleep(params["start_at"] - bench.clock.now() - 0.02)
            bench.inject("pmic", "bus_hang", duration_ms=40)
        return await answer

    async with Bench(board(cooldown_ms=500)) as bench:
        photo = await shoot(bench, sensor(bench), hanging, current_ma=800, red_eye=True)
        assert whole(photo.frame) and len(photo.shot.pre_flashes) == 3
        assert bench.twin("pmic")["pulses"] == 7


@pytest.mark.parametrize("torch_ma", [0, 100])
@virtual
async def test_cancelling_ends_a_screen_flash_but_not_the_torch_of_another(torch_ma):
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="tablet", level=0.2)
        if torch_ma:
            await bench.call("flash.torch", current_ma=torch_ma, lease_ms=10_000)
        twin = sensor(bench, Timing(0.2, 0.1), "tablet", exposure_s=0.2, output="backlight_ma")
        task = asyncio.create_task(shoot(bench, twin, screen="tablet"))
        while bench.twin("tablet")["backlight_ma"] < 19:
            await bench.wait(20)
        await bench.wait(50)
        task.cancel()
        await bench.wait(30)
        assert torch_ma or bench.twin("tablet")["backlight_ma"] < 1
        await asyncio.wait([task])
        assert bench.twin("tablet")["backlight_ma"] < 1
        assert bench.twin("pmic")["flash_ma"] == torch_ma


@virtual
async def test_a_screen_that_is_capped_in_the_middle_of_a_frame_gives_none():
    async with Bench(BOARD) as bench:
        twin = sensor(bench, Timing(0.2, 0.1), "tablet", exposure_s=0.2, output="backlight_ma")
        await bench.call("backlight.set", device="tablet", level=0.2)
        task = asyncio.create_task(shoot(bench, twin, screen="tablet"))
        while bench.twin("tablet")["backlight_ma"] < 19:
            await bench.wait(20)
        await bench.wait(50)
        await bench.call("backlight.hold", device="tablet", max_level=0.5, firm=True)
        assert ((await task).frame, (await task).shot.limited) == (None, True)


@pytest.mark.parametrize(
    ("params", "error", "words"),
    [
        ({"current_ma": 800, "duration_ms": 64}, TypeError, "duration_ms"),
        ({"curent_ma": 800}, TypeError, "curent_ma"),
        ({"current_ma": -1}, Invalid, "current_ma"),
        ({}, Invalid, "current_ma"),
        ({"current_ma": 1500}, Limit, "max_flash_ma"),
    ],
)
@virtual
async def test_bad_parameters_are_named(params, error, words):
    async with Bench(BOARD) as bench:
        with pytest.raises(error, match=words):
            await shoot(bench, sensor(bench), **params)
        assert bench.twin("pmic")["pulses"] == 0
