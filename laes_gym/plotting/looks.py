"""How each agent is drawn: by its place in a figure, unless the user gives it a style."""

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib import cbook
from matplotlib.lines import Line2D

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.plotting import style

Styles = Mapping[str, Mapping[str, Any]]
_OF_BARS = ("color", "alpha", "hatch")


def _checked(name: str, options: Any) -> dict[str, Any]:
    try:
        spelled_out: dict[str, Any] = cbook.normalize_kwargs(dict(options), Line2D)
        Line2D([], [], **{key: value for key, value in spelled_out.items() if key != "hatch"})
    except (AttributeError, TypeError, ValueError) as error:
        raise LaesError(
            f"The style of {name!r} must be options of a Matplotlib line, such as "
            f'{{"color": "red", "marker": "s"}} ({error}).'
        ) from None
    return spelled_out


class Looks:
    """`names` are all that may have a style. Each method takes an agent's place and its name."""

    def __init__(self, styles: Styles | None, names: Iterable[str]) -> None:
        if not isinstance(styles, Mapping | None):
            raise LaesError('styles must be a dict, such as {"UCB": {"color": "red"}}.')
        known = list(names)
        self._styles = {
            checks.one_of("agent to style", name, known): _checked(name, options)
            for name, options in (styles or {}).items()
        }

    def __contains__(self, name: str) -> bool:
        return name in self._styles

    def _of_line(self, name: str) -> dict[str, Any]:
        options = self._styles.get(name, {})
        return {key: value for key, value in options.items() if key not in ("hatch", "label")}

    def label(self, name: str, usual: str) -> str:
        """A label of the user's stands in place of the name. The marks stay."""
        return str(self._styles.get(name, {}).get("label", name)) + usual.removeprefix(name)

    def line(self, index: int, name: str, **usual: object) -> dict[str, Any]:
        return style.point(index, **usual) | style.line(index) | self._of_line(name)

    def point(self, index: int, name: str, **usual: object) -> dict[str, Any]:
        return style.point(index, **usual) | self._of_line(name) | {"linestyle": "none"}

    def band(self, index: int, name: str) -> dict[str, Any]:
        return {"color": self.line(index, name)["color"], "alpha": 0.25, "linewidth": 0}

    def bar(self, index: int, name: str) -> dict[str, Any]:
        options = self._styles.get(name, {})
        return style.bar(index) | {key: options[key] for key in _OF_BARS if key in options}
