"""A model of what a board must show, written from the manual and not from the daemon."""

from dataclasses import dataclass, replace

from tests.control.boards import PANEL, cover, pmic
from tests.harness import cie

FED = '[supplies.keys]\nline = "KEYS_VDD"\nsettle_ms = 5\nmin_off_ms = 50\n'


def board(variant):
    """Each bit of `variant` changes the file in a way that a reload handles differently."""
    text = pmic(
        bias="positive_range_v = [5.0, 5.5]\ndelay_ms = " + ("8" if variant & 1 else "5"),
        pins='enable = "EN9"' if variant & 2 else 'enable = "EN0"',
        rest=PANEL.replace("RESX", "RESX2") if variant & 4 else PANEL,
    )
    keys = cover().replace("pins =", 'supply = "keys"\npins =')
    return text + "min_off_ms = 30\n" + keys + FED


@dataclass(frozen=True)
class Model:
    variant: int = 0
    pmic: float = 0
    cover: float = 0
    blanked: frozenset = frozenset()
    goal: str = "off"
    rails: bool = False
    positive_v: float = 5.5
    suspended: bool = False
    hot: bool = False

    def after(self, method, params):
        """The model once this has succeeded."""
        match method:
            case "backlight.set":
                return replace(self, **{params["device"]: params["level"]})
            case "backlight.power":
                one = {params["device"]}
                return replace(
                    self, blanked=self.blanked - one if params["on"] else self.blanked | one
                )
            case "panel.on":
                level = self.pmic or (0 if self.goal == "on" else 0.5)
                return replace(self, goal="on", rails=False, pmic=level)
            case "panel.sleep":
                return replace(self, goal="sleep")
            case "panel.off":
                return replace(self, goal="off")
            case "bias.on":
                return replace(self, rails=self.goal == "off")
            case "bias.off":
                return replace(self, rails=False)
            case "bias.set":
                return replace(self, positive_v=params["positive_v"])
            case "system.suspend" | "system.resume":
                return replace(self, suspended=method == "system.suspend")
            case "system.reload":
                return replace(self, variant=params["variant"])
        return self

    def may_refuse(self, method):
        """On a sound bus, nothing else is a reason."""
        held_down = self.suspended or self.hot
        return {
            "panel.on": held_down,
            "panel.sleep": held_down or self.goal == "off",
            "bias.on": held_down,
            "bias.off": self.goal != "off" and not held_down,
            "system.reload": self.suspended,
            "backlight.hold": False,
        }.get(method, False)

    def shows(self):
        panel = "off" if self.suspended or self.hot else self.goal
        railed = panel != "off" or (self.rails and not (self.suspended or self.hot))
        lit = {"pmic": panel == "on", "cover": not self.suspended}
        return {
            "suspended": self.suspended,
            "panel": panel,
            "lines": panel != "off",
            "rails": (self.positive_v, -5.5) if railed else (0, 0),
            "user_levels": (self.pmic, self.cover),
            # To the nearest milliampere, which the tests' levels are far from the edges of.
            "ma": tuple(
                round(20 * cie(getattr(self, name))) if on and name not in self.blanked else 0
                for name, on in lit.items()
            ),
        }
