"""The code, commands, files and links of the README and the docs. Long work is cut short."""

import functools
import inspect
import re
import shlex
import shutil

import networkx as nx
import pytest
import typer.main
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

import laes_agents
import laes_gym
from helpers import INPUTS, ROOT
from laes_cli import app
from laes_gym import evaluate, get_network

pytestmark = pytest.mark.usefixtures("blank_pictures", "small_budgets")

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHORT = {"runs": 3, "horizon": 30, "steps": 1}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "example", tmp_path / "docs" / "example")
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    nx.write_graphml(nx.path_graph(3), tmp_path / "conflicts.graphml")
    monkeypatch.chdir(tmp_path)


def with_few_runs(*arguments, **options):
    call = inspect.signature(evaluate).bind(*arguments, **options)
    call.arguments["runs"] = SHORT["runs"]
    return evaluate(*call.args, **call.kwargs)


def run_code(page):
    scope = {"__name__": "__main__"}
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), scope)
    return scope


def test_the_recipes_for_other_formats_give_the_right_networks():
    made = run_code(ROOT / "docs" / "files.md")
    assert made["network"].names == ("1", "2")
    assert made["network"].on_chances == pytest.approx([0.9, 0.5])
    graphs = (made[f"from_{name}"] for name in ("json", "graphml", "cooja"))
    assert [(it.links, len(it.edges)) for it in graphs] == [(2, 1), (3, 2), (2, 1)]


@pages_with("python")
def test_the_code_runs(page, monkeypatch):
    learn = OnPolicyAlgorithm.learn
    monkeypatch.setattr(
        OnPolicyAlgorithm, "learn", lambda self, total_timesteps, **more: learn(self, 1, **more)
    )
    monkeypatch.setattr(laes_gym, "evaluate", with_few_runs)
    monkeypatch.setattr("sb3_contrib.MaskablePPO.learn", lambda self, steps: self)
    monkeypatch.setattr("laes_agents.train", functools.partial(laes_agents.train, steps=1))
    monkeypatch.setattr("laes_agents.suite", functools.partial(laes_agents.suite, runs=2))
    run_code(page)


@pages_with("(?:sh|bash)")
def test_the_commands_run(page, laes):
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for line in "".join(blocks(page, "(?:sh|bash)")).splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        assert program != "make" or arguments[0] in targets
        if program != "laes":
            continue
        if "--cluster" in arguments:
            del arguments[(at := arguments.index("--cluster")) : at + 2]
        takes = {
            option.name for option in typer.main.get_command(app).commands[arguments[0]].params
        }
        code, _, errors = laes(*arguments, *(f"--{key}={SHORT[key]}" for key in takes & set(SHORT)))
        assert code == 0, f"{line}: {errors}"


@pytest.mark.parametrize(("language", "names"), [("csv", 2), ("toml", 3)])
def test_the_network_files_open(language, names, tmp_path):
    (text,) = blocks(ROOT / "docs" / "files.md", language)
    (path := tmp_path / f"network.{language}").write_text(text)
    assert get_network(path).names == ("door", "roof", "yard")[:names]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
