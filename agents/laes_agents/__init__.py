"""Schedulers for `LAES-v0`: the paper's, stronger ones, references, and trained policies."""

from laes_agents.index import IndexAgent
from laes_agents.laes import LAES, UCB, AgeBased
from laes_agents.live import LiveScheduler
from laes_agents.loading import load, pretrained
from laes_agents.oracles import Optimal, WhittleOracle, ZeroRegret
from laes_agents.references import Random, RoundRobin
from laes_agents.rl import make_sb3_env, train
from laes_agents.sweeps import frontier
from laes_agents.whittle import Whittle

__all__ = [
    "LAES",
    "UCB",
    "AgeBased",
    "IndexAgent",
    "LiveScheduler",
    "Optimal",
    "Random",
    "RoundRobin",
    "Whittle",
    "WhittleOracle",
    "ZeroRegret",
    "frontier",
    "load",
    "make_sb3_env",
    "pretrained",
    "train",
]
