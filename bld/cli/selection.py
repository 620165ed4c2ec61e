"""What `-d` selects."""

from collections.abc import Container
from typing import TYPE_CHECKING, Any

from bld.protocol.errors import UnknownDevice

if TYPE_CHECKING:
    from bld.client.events import Event

Names = frozenset[str] | None
"""None selects everything."""


def names_in(board: dict[str, Any], name: str) -> frozenset[str]:
    """A name, with its members if it is a group. `board` is the answer to `describe`."""
    names = [*board["devices"], *board["groups"], *board["panels"]]
    if name not in names:
        raise UnknownDevice(
            f"no device, group or panel is called {name!r}; there are {', '.join(names)}"
        )
    return frozenset((name, *board["groups"].get(name, ())))


def members(connection: Any, name: str | None) -> Names:
    """With the groups that share a member, as a lease on such a group bears on it too."""
    if name is None:
        return None
    board = connection.call("describe")
    chosen = names_in(board, name)
    return chosen.union(key for key, group in board["groups"].items() if chosen.intersection(group))


def only(status: dict[str, Any], names: Names) -> dict[str, Any]:
    if names is None:
        return status
    by_name = {
        key: {name: state for name, state in status[key].items() if name in names}
        for key in ("devices", "groups")
        if key in status
    }
    return (
        status
        | by_name
        | {
            "leases": [lease for lease in status["leases"] if lease["device"] in names],
            "faults": [fault for fault in status["faults"] if fault["device"] in names],
        }
    )


def concerns(event: "Event", names: Container[str] | None) -> bool:
    """The stream's own markers concern everyone."""
    return names is None or event.device in names or event.event.startswith("stream.")
