"""Draw the manual's picture of ages and its animation: python -m scripts.pictures"""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from laes_agents import LAES
from laes_gym import Network
from laes_gym.plotting import style

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"


def played(env: Any, eta: float, slots: int) -> list[Any]:
    agent = LAES(env, eta)
    seen = [env.reset(seed=0)[0]]
    for _ in range(slots):
        seen.append(env.step(agent.predict(seen[-1])[0])[0])
    return seen


def sawtooth(axes: Axes) -> None:
    env = gym.make(
        "LAES-v0", network=Network([0.9, 0.1, 0.7, 0.6, 0.5], [0.6] * 5), observation="dict"
    )
    ages = np.array([observation["age"] for observation in played(env, 20, 440)[400:]])
    lines = [
        axes.plot(ages[:, link], **style.line(link, color=style.colour(link + 1)))[0]
        for link in range(2)
    ]
    axes.set(xlabel="slot", ylabel="age of information", xlim=(0, 40), ylim=(0, None))
    axes.locator_params(axis="y", integer=True)
    style.legend(axes, lines, ["a valuable link", "a link of little value"])
    axes.figure.set_size_inches(5.6, 2.3)  # type: ignore[union-attr]


style.drawing("", sawtooth)().savefig(PICTURES / "sawtooth.png", dpi=130)
drawn = gym.make("LAES-v0", render_mode="rgb_array")
agent = LAES(drawn, 30)
observation = played(drawn, 30, 200)[-1]
frames = []
for _ in range(40):
    frames.append(Image.fromarray(np.asarray(drawn.render())))
    observation = drawn.step(agent.predict(observation)[0])[0]
frames[0].save(PICTURES / "env.gif", save_all=True, append_images=frames[1:], duration=350, loop=0)
