"""Long-run values of the standard experiments, from plain loops that use none of laes-gym."""

import numba
import numpy as np

SLOTS = 2_000_000


@numba.njit(cache=True)
def one_at_a_time(on, arrivals, gain, needed, v, greedy):
    """How often each link has each age, when the link of the greatest weight sends unseen.

    The weight is the age if `greedy`, and otherwise that of Max-Weight.
    """
    np.random.seed(0)
    links = len(on)
    age, packet_age, debt = np.ones(links), np.full(links, -1.0), np.zeros(links)
    shares = np.zeros((links, 5000))
    for _ in range(SLOTS):
        best, most = -1, -1.0
        for i in range(links):
            shares[i, int(age[i])] += 1 / SLOTS
            if np.random.random() < arrivals[i]:
                packet_age[i] = 0
            saved = gain[i] * (age[i] - packet_age[i]) + v * on[i] * max(debt[i], 0)
            weight = (age[i] if greedy else saved) + 1e-9 * np.random.random()
            if packet_age[i] >= 0 and weight > most:
                best, most = i, weight
        if best >= 0 and np.random.random() < on[best]:
            age[best], packet_age[best] = packet_age[best], -1
            debt[best] -= 1
        for i in range(links):
            age[i] += 1
            packet_age[i] += packet_age[i] >= 0
            debt[i] += needed[i]
    return shares


def age_shares(on, arrivals=1.0, gain=0.0, needed=0.0, v=0.0, greedy=False):
    arrays = [np.array(it, float) for it in np.broadcast_arrays(on, arrivals, gain, needed)]
    return one_at_a_time(*arrays, float(v), greedy)


def weighted_age(weights, on, **policy):
    shares = age_shares(on, **policy)
    return np.mean(weights * (shares @ np.arange(shares.shape[1])))


@numba.njit(cache=True)
def threshold_aloha_age(links, probability, threshold):
    np.random.seed(0)
    age, total, slots = np.arange(links) * threshold // links, 0, SLOTS // 10
    for _ in range(slots):
        total += age.sum()
        senders = [i for i in np.flatnonzero(age >= threshold) if np.random.random() < probability]
        if len(senders) == 1:
            age[senders[0]] = 0
        age += 1
    return total / slots / links
