"""Draw the manual's pictures: python -m scripts.pictures"""

from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from laes_agents import LAES, train
from laes_gym import Network, trajectory
from laes_gym.plotting import style

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"
_DPI = 130


def draw_sawtooth(axes: Axes) -> None:
    network = Network([0.9, 0.1, 0.7, 0.6, 0.5], [0.6] * 5)
    env = gym.make("LAES-v0", network=network, horizon=160)
    after_each_slot = trajectory(env, LAES(env, 40)).age
    ages = np.vstack([np.zeros(network.links), after_each_slot])
    lines = [
        axes.plot(ages[:, link], **style.line(link, color=style.colour(link + 1)))[0]
        for link in range(2)
    ]
    axes.set(xlabel="slot", ylabel="age of information", xlim=(0, len(ages) - 1), ylim=(0, None))
    axes.locator_params(axis="y", integer=True)
    style.legend(axes, lines, ["a valuable link", "a link of little value"])
    assert isinstance(axes.figure, style.Figure)
    axes.figure.set_size_inches(5.6, 2)


def save_animation() -> None:
    """Forty slots of LAES, once it has had 200 to learn."""
    env = gym.make("LAES-v0", render_mode="rgb_array")
    agent = LAES(env, 30)
    observation, _ = env.reset(seed=0)
    frames = []
    for slot in range(240):
        if slot >= 200:
            frames.append(Image.fromarray(np.asarray(env.render())))
        observation = env.step(agent.predict(observation)[0])[0]
    first, *rest = frames
    first.save(PICTURES / "env.gif", save_all=True, append_images=rest, duration=350, loop=0)


def save_policy() -> None:
    figure = train(gym.make("LAES-Harvest-v0")).plot(x="age", y="charge")
    figure.savefig(PICTURES / "policy.png", dpi=_DPI)


style.drawing("", draw_sawtooth)().savefig(PICTURES / "sawtooth.png", dpi=_DPI)
save_animation()
save_policy()
