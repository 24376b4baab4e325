"""Who is ON, who was served and how stale each link is, as text or as a picture."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled import layout
from laes_gym.simulator.simulator import Simulator

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 8}

_WIDTH = 640  # Sizes are in pixels.
_HEIGHT = 368
_STATE_ROW = 16
_MOST_ITEMS = 3  # Shown of a state that is an array.
_INK = "#222222"
_ON = "#0072B2"
_OFF = "#C8C8C8"
_SERVED = "#E69F00"


class _Link(NamedTuple):
    name: str
    channel: str
    served: bool
    age: int
    packet: str  # How long its packet has waited, or "none". Empty where one is always there.
    states: dict[str, str]  # The observed states of mechanisms, and the last slot's choices.
    is_blocked: bool  # By a mechanism.


def _packet(link: Floats) -> str:
    return str(int(link[layout.PACKET_AGE])) if link[layout.WAITING] else "none"


def _numbers(values: Floats) -> str:
    """One number, or the first few of an array."""
    first = ",".join(f"{value:.4g}" for value in values[:_MOST_ITEMS])
    return first + (".." if len(values) > _MOST_ITEMS else "")


def _links(simulator: Simulator, blocks: Floats, run: int) -> list[_Link]:
    """`blocks` is the simulator's state, now or earlier."""
    network = simulator.settings.network
    state = blocks[run // simulator.lanes, :, :, run % simulator.lanes]
    rules = network.rules
    names = [*(name for name, state in rules.states.items() if state.observed), *rules.choices]
    shown = {name: rules.quantities[name].rows for name in names}

    def described(link: Floats) -> _Link:
        channel = "ON" if link[layout.CHANNEL] else "OFF"
        return _Link(
            name=network.names[int(link[layout.ORIGIN])],
            channel=channel if network.channel_known else "?",
            served=bool(link[layout.DELIVERED]),
            age=int(link[layout.AGE]),
            packet="" if network.arrivals is None else _packet(link),
            states={name: _numbers(link[rows]) for name, rows in shown.items()},
            is_blocked=link[layout.CAN_SEND] < link[layout.WAITING],
        )

    return [described(link) for link in state.T]


def _full_scale(links: list[_Link]) -> int:
    """The age of a full bar: it moves in doublings, so that frames can be compared."""
    return max(16, 1 << (max(link.age for link in links) - 1).bit_length())


def _title(slot: int, links: list[_Link]) -> str:
    return f"slot {slot}, total age {sum(link.age for link in links)}"


def _text(slot: int, links: list[_Link]) -> str:
    width = max(4, *(len(link.name) for link in links))
    scale = _full_scale(links)
    packets = "  packet" if links[0].packet else ""
    names = "".join(f"  {name:>8}" for name in links[0].states)
    lines = [_title(slot, links), f"{'link':<{width}}  now{packets}{names}  last slot    age"]
    for name, channel, served, age, packet, states, is_blocked in links:
        now = f"{channel:<3}{packet:>{len(packets)}}"
        now += "".join(f"  {value:>{max(8, len(key))}}" for key, value in states.items())
        bar = "#" * -(-32 * age // scale) + (" (cannot send)" if is_blocked else "")
        lines.append(f"{name:<{width}}  {now}  {'served' if served else '':<9} {age:>6} {bar}")
    return "\n".join(lines) + "\n"


def _picture(slot: int, links: list[_Link], may_block: bool) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw, ImageFont

    image = Image.new("RGB", (_WIDTH, _HEIGHT + _STATE_ROW * len(links[0].states)), "white")
    pen = ImageDraw.Draw(image)
    font = ImageFont.load_default(13)
    pen.text((12, 10), _title(slot, links), _INK, ImageFont.load_default(16))
    hidden = links[0].channel == "?"
    legend = [(_OFF, "channel hidden")] if hidden else [(_ON, "ON"), (_OFF, "OFF")]
    for place, (colour, label) in enumerate([(_SERVED, "served"), *legend]):
        pen.rectangle((340 + 100 * place, 13, 352 + 100 * place, 25), colour)
        pen.text((357 + 100 * place, 11), label, _INK, font)
    left = 64
    top = 64
    base = 290
    scale = _full_scale(links)
    for y, label in ((top, f"age {scale}"), (base, "0"), (305, "channel"), (327, "served")):
        pen.text((left - 6, y), label, _INK, font, anchor="rm")
    for y in (top, base):
        pen.line((left, y, _WIDTH - 12, y), _OFF)
    step = (_WIDTH - 12 - left) / len(links)
    signs = []
    if links[0].packet:
        signs.append("a dot: a packet waits")
    if may_block:
        signs.append("a slash: cannot send")
    pen.text((_WIDTH - 12, 30), ";  ".join(signs), _INK, font, anchor="ra")
    for row, key in enumerate(links[0].states):
        pen.text((left - 6, _HEIGHT + _STATE_ROW * row), key[:9], _INK, font, anchor="rm")
    for place, (name, channel, served, age, packet, states, is_blocked) in enumerate(links):
        start = left + step * (place + 0.12)
        end = left + step * (place + 0.88)
        colour = _ON if channel == "ON" else _OFF
        height = base - (base - top) * age / scale
        pen.rectangle((start, height, end, base), colour)
        pen.rectangle((start, 297, end, 313), colour)
        if packet.isdecimal():
            pen.circle(((start + end) / 2, 305), min(4, step / 3), _INK, "white")
        if served:
            pen.rectangle((start, 319, end, 335), _SERVED)
        if is_blocked:
            pen.line((start, 313, end, 297), _INK, 2)
        if step >= 22:
            for row, value in enumerate(states.values()):
                where = ((start + end) / 2, _HEIGHT + _STATE_ROW * row)
                pen.text(where, value[: int(step / 6)], _INK, font, anchor="mm")
            pen.text(((start + end) / 2, height - 3), str(age), _INK, font, anchor="mb")
            pen.text(((start + end) / 2, 350), name[-int(step / 7) :], _INK, font, anchor="mm")
    return np.array(image)


class Renderer:
    """Draws one run. `"human"` opens a window, or prints the text form where there is no screen."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            checks.one_of("render mode", mode, RENDER_METADATA["render_modes"])
        self.mode = mode
        self._window: Any = None
        self._before_step = np.zeros(0)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_window": None}

    def note_state(self, simulator: Simulator) -> None:
        """Call this before a step, since a picture shows the slot that was played last."""
        self._before_step = simulator.state.copy()

    def _last_slot(self, simulator: Simulator) -> Floats:
        """The state in which the last decision was made, with that decision's outcome."""
        if not simulator.slot or not self._before_step.size:
            return simulator.state
        outcome = [layout.DELIVERED, *simulator.settings.network.rules.choice_rows.values()]
        self._before_step[:, outcome] = simulator.state[:, outcome]
        return self._before_step

    def render(self, simulator: Simulator, run: int) -> Any:
        if self.mode is None:
            return None
        if self.mode == "ansi":
            return _text(simulator.slot, _links(simulator, simulator.state, run))
        if self.mode == "human":
            return self._show(simulator, run)
        return self._frame(simulator, run)

    def _frame(self, simulator: Simulator, run: int) -> NDArray[np.uint8]:
        links = _links(simulator, self._last_slot(simulator), run)
        may_block = simulator.settings.network.rules.have("can_send")
        return _picture(max(simulator.slot - 1, 0), links, may_block)

    def _show(self, simulator: Simulator, run: int) -> None:
        from matplotlib import pyplot

        if self._window is None:
            picture = self._frame(simulator, run)
            figure = pyplot.figure(figsize=(_WIDTH / 100, len(picture) / 100), dpi=100)
            self._window = figure.figimage(picture)
        if self._window.figure.canvas.required_interactive_framework is None:
            print(_text(simulator.slot, _links(simulator, simulator.state, run)))
            return
        self._window.set_data(self._frame(simulator, run))
        pyplot.pause(1 / RENDER_METADATA["render_fps"])

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
            self._window = None
