"""Packets that arrive at random: the two stages that they add to a slot."""

from laes_gym.base.arrays import Floats
from laes_gym.classes.link_view import LinkView
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import PACKET_DRAW, counter, uniform
from laes_gym.compiled.kernels import inlined, stage
from laes_gym.compiled.views import link_view, run_view


@inlined
def queue(link: LinkView, arrived: float) -> None:
    """As a slot begins, a new packet replaces any that waits; otherwise that one grows older."""
    link.packet_age = (link.packet_age + 1) * link.waiting * (1 - arrived)
    link.can_send = link.waiting = max(link.waiting, arrived)


@stage
def draw_packets(table: Floats, block: Block) -> None:
    _, links, lanes = block.state.shape
    for number in range(links):
        draw = counter(block.slot, number, PACKET_DRAW)
        for lane in range(lanes):
            link = link_view(block, number, lane)
            queue(link, 1.0 if uniform(link.key + draw) < link.true_arrival_probability else 0.0)


@stage
def settle_packets(table: Floats, block: Block) -> None:
    """A delivered packet leaves, and the time that it waited adds to the link's new age."""
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            run = run_view(block, lane)
            wait = link.delivered * link.packet_age
            link.age += wait
            link.packet_age -= wait
            link.waiting *= 1 - link.delivered
            run.age += wait
