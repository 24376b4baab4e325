"""The code, commands, files and links of the README and the docs. Long work is cut short."""

import re
import shlex
import shutil

import pytest
import typer.main
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from helpers import ROOT
from laes_cli import app
from laes_gym import get_network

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
    monkeypatch.chdir(tmp_path)


@pages_with("python")
def test_the_code_runs(page, monkeypatch):
    learn = OnPolicyAlgorithm.learn
    monkeypatch.setattr(
        OnPolicyAlgorithm, "learn", lambda self, total_timesteps, **more: learn(self, 1, **more)
    )
    monkeypatch.setattr("sb3_contrib.MaskablePPO.learn", lambda self, steps: self)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {"__name__": "__main__"})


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
