"""Indices that were tuned by hand for the tasks Harvest and Wakeup."""

from laes_agents.schedulers.estimates import on_probability, posterior_mean
from laes_gym.toolkit import IndexScheduler, LinkView


class HarvestIndex(IndexScheduler):
    """A link waits for an age threshold, which is lower the more energy it has or harvests."""

    _idles = _knows_mechanisms = True

    def weight(self, link: LinkView) -> float:
        m = posterior_mean(link)
        p = on_probability(link)
        charge = link.charge
        if charge < 2:
            k = 1.44
        elif charge < 3:
            k = 0.96
        elif charge < 4:
            k = 0.63
        else:
            k = 0.11
        threshold = k / link.harvest - 0.77 * (1 - p) / p - 0.24 * (m - 0.5)
        return (link.age - threshold) * (0.35 + 0.01 * link.age + 0.03 * m)


class WakeupIndex(IndexScheduler):
    """A link's value and the age that it saves, less a part of the cost of waking it."""

    _idles = _knows_mechanisms = True

    def weight(self, link: LinkView) -> float:
        m = posterior_mean(link)
        p = on_probability(link)
        age = link.age
        cycle = (link.slot + 5) / (link.deliveries + 1)
        saved = 0.01 * age * (0.175 * (age - 1) + 0.33 / p + 0.24 * cycle)
        return m + 0.2 + saved - (1 - link.awake) * (0.27 - 0.09 * p * m)
