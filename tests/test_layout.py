"""Imports go down only."""

import ast
import graphlib
import importlib
import re

import gymnasium as gym
import pytest

from helpers import ROOT, python

# From the bottom up. A module imports only from its own layer, and from those before it.
LAYERS = [
    *(
        f"laes_gym.{name}"
        for name in (
            *(
                "base",
                "compiled",
                "storage",
                "plotting",
                "files",
                "classes",
                "network",
                "simulator",
                "envs",
            ),
            *("theory", "results", "scheduling", "sb3", "auctions", "evaluation", "toolkit"),
        )
    ),
    "laes_gym",
    *(
        f"laes_agents.{name}"
        for name in ("schedulers", "sb3", "user_code", "learned", "studies", "specs", "live")
    ),
    "laes_agents",
    "laes_agents.experiments",
    "laes_cli",
]
MODULES = {
    ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): path
    for home, package in ((ROOT, "laes_gym"), (ROOT / "agents", ""), (ROOT / "scripts", "laes_cli"))
    for path in (home / package).rglob("*.py")
}


def imports_of(module):
    """Ours, wherever in the file they stand."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    return found & set(MODULES)


def layer_of(module):
    return LAYERS.index(max((it for it in LAYERS if f"{module}.".startswith(f"{it}.")), key=len))


def test_no_module_imports_from_a_layer_above_its_own():
    pairs = [(module, other) for module in MODULES for other in imports_of(module)]
    assert len(pairs) > 500
    assert [pair for pair in pairs if layer_of(pair[0]) < layer_of(pair[1])] == []


def test_mdps_are_solved_on_arrays_alone():
    package = [module for module in MODULES if module.startswith("laes_gym.theory.mdp")]
    imported = set().union(*map(imports_of, package)) - set(package)
    assert package and {module.split(".")[1] for module in imported} == {"base"}


def test_imports_have_no_cycle():
    order = graphlib.TopologicalSorter({module: imports_of(module) for module in MODULES})
    assert len(list(order.static_order())) == len(MODULES)


def test_hand_made_schedulers_import_only_the_toolkit_and_use_all_of_it():
    schedulers = [module for module in MODULES if module.startswith("laes_agents.schedulers.")]
    imported = set().union(*map(imports_of, schedulers))
    assert imported - set(schedulers) == {"laes_gym.toolkit"}
    source = "".join(MODULES[module].read_text() for module in MODULES if "laes_agents" in module)
    names = importlib.import_module("laes_gym.toolkit").__all__
    assert [name for name in names if not re.search(rf"\b{name}\b", source)] == []


# What studies may import of laes_gym, beside its public names and the toolkit.
PRIVATE_FOR_STUDIES = {
    *("base.functions", "storage", "network.network", "simulator.settings", "envs.tasks"),
    *("theory.solver.networks", "evaluation.checking", "evaluation.modes", "evaluation.workers"),
    *("results.tables", "results.sweep", "results.suite", "results.plots.saving"),
}


def test_studies_import_only_a_short_list_of_private_modules():
    studies = [name for name in MODULES if name.startswith("laes_agents.studies.")]
    imported = set().union(*map(imports_of, [*studies, "laes_agents.specs"]))
    inner = {name.partition(".")[2] for name in imported if name.startswith("laes_gym.")}
    assert inner - {"toolkit", "theory"} == PRIVATE_FOR_STUDIES


@pytest.mark.parametrize("entry", ["single:LaesEnv", "vector:LaesVectorEnv"])
def test_the_entry_points_that_saved_specs_name_still_load(entry):
    assert gym.envs.registration.load_env_creator(f"laes_gym.envs.{entry}")().reset(seed=0)


def test_an_env_loads_no_solver_reader_or_results_until_they_are_used():
    code = """
import sys, gymnasium as gym, laes_gym
env = gym.make("LAES-v0")
env.reset()
env.step(0)
print(sorted({name.split(".")[1] for name in sys.modules if name.startswith("laes_gym.")}))
print(all(name in dir(laes_gym) and getattr(laes_gym, name) for name in laes_gym.__all__))
"""
    layers, has_all_names = python(code).splitlines()
    assert not re.search("theory|files|results|evaluation|auctions|sb3", layers)
    assert has_all_names == "True"
