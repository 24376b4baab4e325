"""Schedulers for `LAES-v0`: the paper's, stronger ones, references, and trained policies."""

from laes_agents.learned.entry import make_sb3_env, train
from laes_agents.learned.loading import load, pretrained
from laes_agents.live import LiveScheduler
from laes_agents.schedulers.index import IndexAgent
from laes_agents.schedulers.laes import LAES, AgeBased
from laes_agents.schedulers.lookahead import Lookahead
from laes_agents.schedulers.oracles import Optimal, WhittleOracle, ZeroRegret
from laes_agents.schedulers.references import Random, RoundRobin
from laes_agents.schedulers.ucb import UCB
from laes_agents.schedulers.whittle import Whittle
from laes_agents.studies.frontier import frontier
from laes_agents.studies.suite import suite

__all__ = [
    "LAES",
    "UCB",
    "AgeBased",
    "IndexAgent",
    "LiveScheduler",
    "Lookahead",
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
    "suite",
    "train",
]
