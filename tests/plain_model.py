"""The model and LAES in slow plain Python, written from the definitions and sharing no code."""

import itertools
import math

MASK, STRIDE = 2**64 - 1, 0x9E3779B97F4A7C15
CHANNEL, VALUE, TIE = 0, 1, 2


def mix(bits):
    bits &= MASK
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & MASK
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & MASK
    return bits ^ bits >> 31


def draw(seed, run, slot, link, purpose):
    key = mix(mix(seed + STRIDE) + run * STRIDE)
    return (mix(key + (slot << 24 | link << 4 | purpose) * STRIDE) >> 12) / 2**52


def play(means, chances, feasible, weigh, horizon, penalty, seed, run, known=True):
    """Each slot's state before it and its figures. `weigh(age, ucb)` is a link's weight."""
    links = range(len(means))
    schedules = [s for size in range(len(means) + 1) for s in itertools.combinations(links, size)]
    schedules = list(filter(feasible, schedules))
    age, count, total, seen, seen_on = ([0] * len(means) for _ in range(5))
    for slot in range(horizon):
        on = [draw(seed, run, slot, n, CHANNEL) < chances[n] for n in links]
        for n in links if known else ():
            seen[n], seen_on[n] = seen[n] + 1, seen_on[n] + on[n]
        before = {
            "channel": [on[n] or not known for n in links],
            "age": list(age),
            "deliveries": list(count),
            "mean_value": [total[n] / count[n] if count[n] else 1 for n in links],
            "on_rate": [seen_on[n] / seen[n] if seen[n] else 1 for n in links],
            "slot": [slot],
        }
        weight = []
        for n in links:
            bonus = math.sqrt(3 * math.log(slot) / (2 * count[n])) if count[n] else 0
            own = weigh(age[n], min(before["mean_value"][n] + bonus, 1))
            own *= 1 if known else (seen_on[n] + 1) / (seen[n] + 2)
            weight.append((own + 1e-150) * (1 + draw(seed, run, slot, n, TIE) / 2**32))
        open_ = [s for s in schedules if all(before["channel"][n] for n in s)]
        chosen = max(open_, key=lambda s: (sum(weight[n] for n in s), len(s)))
        gain = [means[n] * (on[n] if known else chances[n]) for n in links]
        regret = max(sum(gain[n] for n in s) for s in schedules) - sum(gain[n] for n in chosen)
        value = 0
        for n in links:
            age[n] += 1
            if n in chosen and not known:
                seen[n], seen_on[n] = seen[n] + 1, seen_on[n] + on[n]
            if n in chosen and on[n]:
                packet = draw(seed, run, slot, n, VALUE) < means[n]
                age[n], count[n] = 1, count[n] + 1
                total[n], value = total[n] + packet, value + packet
        figures = {"value": value, "total_age": sum(age), "regret": regret}
        figures["delivered"] = [n in chosen and on[n] for n in links]
        yield before, value - penalty * sum(age), figures
