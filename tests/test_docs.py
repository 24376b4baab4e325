"""The code, commands, files and links of the README and the docs. Long work is cut short."""

import ast
import contextlib
import doctest
import functools
import gc
import inspect
import itertools
import json
import os
import re
import shlex
import shutil

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
import typer.main

import laes_agents
import laes_gym
from helpers import INPUTS, ROOT, make, python
from helpers import code_blocks as blocks
from laes_cli import app
from laes_gym import evaluate, get_network, theory
from laes_gym.envs.single import LaesEnv
from laes_gym.simulator import stages as slot_stages
from laes_gym.simulator.simulator import Simulator

pytestmark = pytest.mark.usefixtures("blank_pictures", "small_budgets")

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GALLERY = ROOT / "docs" / "gallery.md"
SLOW_PAGES = (
    *("gallery", "solver", "mechanisms", "suite", "multi-agent", "evaluation", "training"),
    *("constraints", "other-libraries", "experiments", "README"),
)
UTF8 = {"PYTHONUTF8": "1"}
SHORT = {"runs": 3, "horizon": 30, "steps": 1, "workers": 1}


# What the pages that need more than the base install import or run.
NEEDS = {
    "stable_baselines3": "sb3_contrib",
    "sb3": "sb3_contrib",
    "supersuit": "supersuit",
    "minari": "minari",
    "auction-ppo": "sb3_contrib",
    "equivariant": "sb3_contrib",
    "import torch": "torch",
}
PUBLIC = [
    LaesEnv,
    *(getattr(it, name) for it in (laes_gym, laes_agents, theory) for name in it.__all__),
]
# SuperSuit and Minari warn of what their own objects lack, and of scratch folders that they leave.
others_warn = pytest.mark.filterwarnings(
    "ignore:The `render_mode` attribute", "ignore::UserWarning:minari", "ignore:Implicitly cleaning"
)


def pages_with(language):
    pages = [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if blocks(page, language)
    ]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def skip_unless_installed(code):
    for word, module in NEEDS.items():
        if word in code:
            pytest.importorskip(module)


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "example", tmp_path / "docs" / "example")
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    nx.write_graphml(nx.path_graph(3), tmp_path / "conflicts.graphml")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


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


@others_warn
@pages_with("python")
def test_the_code_runs(page, monkeypatch):
    skip_unless_installed("".join(blocks(page, "python")))
    with contextlib.suppress(ImportError):
        for model in ("stable_baselines3.PPO", "sb3_contrib.MaskablePPO"):
            monkeypatch.setattr(f"{model}.learn", lambda self, *steps, **options: self)
    monkeypatch.setattr(laes_gym, "evaluate", with_few_runs)
    train = laes_agents.train
    monkeypatch.setattr(
        "laes_agents.train", lambda *first, **named: train(*first, **named | {"steps": 1})
    )
    monkeypatch.setattr("laes_agents.suite", functools.partial(laes_agents.suite, runs=2))
    run_code(page)
    gc.collect()


@others_warn
@pytest.mark.slow
def test_the_multi_agent_tutorial_beats_slotted_aloha():
    skip_unless_installed("sb3_contrib supersuit")
    assert run_code(ROOT / "docs" / "multi-agent.md")["results"]["PPO"].weighted_age.mean() < 22


@pytest.mark.parametrize("example", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_the_readmes_tables_are_what_its_code_prints(example):
    """In a new process, since the budgets are cut short in this one."""
    code = blocks(ROOT / "README.md", "python")
    printed = python(code[0] + (code[example] if example else ""), env=os.environ | UTF8)
    assert printed.strip().endswith(blocks(ROOT / "README.md", "text")[example].strip())


def test_the_plain_slot_is_the_envs():
    manual, rng = run_code(ROOT / "docs" / "env.md"), np.random.default_rng(0)
    on, values = rng.random((201, 5)) < 0.6, rng.random((201, 5))
    parts = (laes_gym.ValueTrace(values, start=0), laes_gym.Trace(on, start=0), laes_gym.AtMost(2))
    env = make(laes_gym.Network(*parts), observation="dict", age_penalty=0.03)
    links = [manual["Link"]() for _ in range(5)]
    observation, _ = env.reset(seed=0)
    for slot in range(200):
        plain = manual["observe"](links, on[slot].tolist(), slot)
        assert set(plain) == set(observation)
        for name, numbers in plain.items():
            np.testing.assert_allclose(observation[name], numbers, rtol=1e-6)
        action = rng.integers(env.action_space.n)
        observation, reward, *_ = env.step(action)
        schedule = env.unwrapped.schedules[action]
        assert reward == pytest.approx(
            manual["step"](links, schedule, on[slot], values[slot], 0.03)
        )


def test_the_listed_stages_are_those_of_the_default_env(monkeypatch):
    pipelines = []
    monkeypatch.setattr(Simulator, "_compiled", lambda self, listed: pipelines.append(listed))
    assert make().unwrapped.simulator._stepper
    names = [f"{stage.kernel.__module__}.{stage.kernel.__name__}" for stage in pipelines[-1]]
    short = [re.sub(r"^laes_gym\.(simulator\.slot\.)?", "", name) for name in names]
    assert short == re.findall(r"^ *([\w.]+)  ", slot_stages.__doc__, re.MULTILINE)


def test_the_listed_networks_are_the_papers():
    page = (ROOT / "docs" / "networks.md").read_text()
    rows = re.findall(r'^\| `"(\w+)"` \| (0\..*) \| (.*) \|$', page, re.MULTILINE)
    assert len(rows) == 2
    for name, means, chances in rows:
        assert get_network(name).means.tolist() == json.loads(f"[{means}]")
        assert np.all(get_network(name).on_chances == json.loads(f"[{chances}]"))


def test_the_gallerys_list_has_each_model_and_each_is_short():
    contents, *models = GALLERY.read_text().split("\n## ")
    assert len(set(re.findall(r"\]\(#(.*?)\)", contents))) == len(models)
    assert max(len(code.splitlines()) for code in blocks(GALLERY, "python")) <= 30


@pytest.mark.slow
def test_the_manuals_classes_pass_strict_mypy_with_link_view(tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    sources = []
    for stem in ("mechanisms", "own-scheduler", "constraints", "solver", "gallery"):
        for node in ast.parse("\n".join(blocks(ROOT / "docs" / f"{stem}.md", "python"))).body:
            is_constant = isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).isupper()
            if isinstance(node, ast.Import | ast.ImportFrom) or is_constant:
                sources.append((stem, ast.unparse(node)))
            elif isinstance(node, ast.ClassDef) and "Wrapper" not in ast.unparse(node.bases[0]):
                for method in (part for part in node.body if isinstance(part, ast.FunctionDef)):
                    for argument in method.args.args[1:]:
                        kind = "laes_gym.LinkView" if argument.arg == "link" else "int"
                        argument.annotation = ast.Name(kind)
                    is_hook = method.name.startswith(("before_", "after_"))
                    method.returns = ast.Name("None" if is_hook else "float")
                sources.append((stem, ast.unparse(node)))
    for stem, lines in itertools.groupby(sources, lambda pair: pair[0]):
        file = tmp_path / f"page_{stem.replace('-', '_')}.py"
        file.write_text("\n".join(line for _, line in lines))
    monkeypatch.setenv("MYPYPATH", f"{ROOT}{os.pathsep}{ROOT / 'agents'}")
    report, _, status = mypy.run(
        ["--strict", "--follow-imports=silent", *map(str, tmp_path.glob("page_*"))]
    )
    assert status == 0, report


def backoff_throughput():
    """Deliveries per slot of three links, from the Markov chain of their stages."""
    states = list(itertools.product(range(1, 5), repeat=3))
    moves, delivers = np.zeros((len(states),) * 2), np.zeros(len(states))
    for (row, stages), sent in itertools.product(enumerate(states), np.ndindex(2, 2, 2)):
        chance = np.where(sent, 0.5 ** np.array(stages), 1 - 0.5 ** np.array(stages)).prod()
        after = 1 if sum(sent) == 1 else np.minimum(np.add(stages, 1), 4)
        moves[row, states.index(tuple(np.where(sent, after, stages)))] += chance
        delivers[row] += chance * (sum(sent) == 1)
    return np.linalg.matrix_power(moves, 4096)[0] @ delivers


@pytest.mark.slow
def test_the_gallery_matches_closed_forms_and_other_simulators():
    made = run_code(GALLERY)
    for model, agent, metric, expected in [
        ("power", "solved", "reward", -0.4291),
        ("retransmission", "solved", "reward", -5.9725),
        ("channel_choice", "UCB1", "weighted_age", 2.135),
        ("queue", "always send", "weighted_age", 2 + 5 - 1 + 0.16 * 0.5 / 0.3),
        ("long_packets", "greedy", "weighted_age", 9.5),
        ("capture", "ALOHA", "weighted_age", 1 / (0.2 * np.exp(-0.1) * 0.9**9)),
        ("shared_battery", "greedy", "weighted_age", 8),
        ("backoff", "backoff", "delivery_ratio", backoff_throughput() / 3),
        ("duty_cycle", "greedy", "weighted_age", 4),
        ("deadlines", "greedy", "mean_of_missed", 0.2),
    ]:
        found = np.mean(made[model].interval(agent, metric).mean)
        assert found == pytest.approx(expected, rel=0.006), model
    sent = made["hybrid_arq"]["greedy"]
    tries = sum(np.prod(0.6 * 0.5 ** np.arange(count)) for count in range(20))
    assert sent.attempt_ratio.sum() / sent.delivery_ratio.sum() == pytest.approx(tries, rel=0.006)
    hidden = made["hidden_rate"]
    for better, worse in [("told", "estimator"), ("estimator", "greedy"), ("trained", "greedy")]:
        assert hidden.difference(better, worse).low > 0
    incorrect = made["incorrect"]["greedy"]
    assert (incorrect.link_age >= incorrect.state_means["wrong"]).all()


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda it: it.__name__)
def test_each_public_name_has_a_docstring_with_an_example_that_holds(thing):
    scope = {"gym": gym, "laes_gym": laes_gym, "laes_agents": laes_agents}
    skip_unless_installed(inspect.getdoc(thing) + thing.__name__)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), scope, "it", None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


@pages_with("(?:sh|bash)")
def test_the_commands_run(page, laes):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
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
