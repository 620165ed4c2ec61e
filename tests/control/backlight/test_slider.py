"""Many levels in quick succession, as from a slider."""

import anyio

from bld.control.wanted.note import Note, read_note
from bld.control.wanted.state import FlashRecord, LightRecord, State
from tests.harness import Bench, virtual

BOARD = '[devices.d]\nchip = "rt4532"\ni2c = { bus = 0 }\n'


@virtual
async def test_levels_that_are_replaced_while_the_bus_is_busy_are_answered_but_not_written():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", code=10)
        bench.inject("d", "bus_hang", duration_ms=20)
        bench.mark()
        answers = []

        async def drag(code):
            answers.append((await bench.call("backlight.set", code=code), bench.writes("d")[-1]))

        async with anyio.create_task_group() as hand:
            for code in range(11, 21):
                hand.start_soon(drag, code)
                await bench.wait(1)
        assert bench.writes("d") == [(0x04, 11), (0x04, 20)]
        assert [state["code"] for state, _ in answers] == list(range(11, 21))
        assert all(written[1] >= state["code"] for state, written in answers)


def test_the_note_is_whole_whichever_way_it_is_written(tmp_path):
    state = State(backlights={'a"': LightRecord(0.1), "b": LightRecord(0.2)})
    note = Note(str(tmp_path / "note"))
    for turn, name in enumerate(['a"', "b", None, "b", "c", 'a"', None]):
        if name is None:
            state.flashes["f"], state.backlights["b"].blanked = FlashRecord(rested_at=turn), True
        else:
            state.backlights[name] = LightRecord(turn / 10, asked=True)
        note.write(state, name)
        assert read_note(note.path) == state
    note.close()
