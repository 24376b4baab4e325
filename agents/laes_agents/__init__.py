"""Schedulers for `LAES-v0`: the paper's, the field's baselines, and trained policies."""

from laes_agents.learned.entry import make_sb3_env, train
from laes_agents.learned.loading import load, pretrained
from laes_agents.live import LiveScheduler
from laes_agents.schedulers.index import IndexAgent
from laes_agents.schedulers.laes import LAES, AgeBased
from laes_agents.schedulers.lookahead import Lookahead
from laes_agents.schedulers.oracles import Optimal, SolvedIndex, WhittleOracle, ZeroRegret
from laes_agents.schedulers.randomized import MaxWeight, StationaryRandomized
from laes_agents.schedulers.references import Aloha, MaxAgeFirst, Random, RoundRobin
from laes_agents.schedulers.tuning import tune
from laes_agents.schedulers.ucb import LFG, UCB
from laes_agents.schedulers.whittle import Whittle
from laes_agents.studies.frontier import frontier
from laes_agents.studies.suite import suite
from laes_agents.studies.sweep import sweep
from laes_gym.auctions.bidder import Bidder
from laes_gym.toolkit import IndexScheduler

__all__ = [
    "LAES",
    "LFG",
    "UCB",
    "AgeBased",
    "Aloha",
    "Bidder",
    "IndexAgent",
    "IndexScheduler",
    "LiveScheduler",
    "Lookahead",
    "MaxAgeFirst",
    "MaxWeight",
    "Optimal",
    "Random",
    "RoundRobin",
    "SolvedIndex",
    "StationaryRandomized",
    "Whittle",
    "WhittleOracle",
    "ZeroRegret",
    "frontier",
    "load",
    "make_sb3_env",
    "pretrained",
    "suite",
    "sweep",
    "train",
    "tune",
]
