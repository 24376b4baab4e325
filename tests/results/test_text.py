"""A user's text stays text, and a table's numbers can be told apart."""

import shutil
import subprocess

import numpy as np
import pytest

from helpers import make
from laes_agents import MaxAgeFirst, RoundRobin
from laes_gym import Battery, Network, evaluate, theory
from laes_gym.base.text import for_file_name, for_latex, for_markdown
from laes_gym.results.intervals import Interval

pytestmark = pytest.mark.usefixtures("small_budgets")
AWKWARD = [
    *("η=30", "*b", "[1] a", "<b>bold", "$x$", "a_1 & 50% #2", "_it_", "[a](b)", "a|b", "`code`"),
    *("--fast", '"q"', "&amp;", "~~x~~", "Zoë Ångström", "ε ≤ 10⁻³", "调度", "a\\b", "**x**"),
]


def results_named(names, **settings):
    env = make(Network(channels=[1, 1, 1], **settings), horizon=30)
    return evaluate(env, {name: MaxAgeFirst(env) for name in names}, 3)


def test_markdown_shows_each_name_as_it_is():
    from markdown_it import MarkdownIt

    tokens = (
        MarkdownIt().enable(["table", "strikethrough"]).parse(results_named(AWKWARD).to_markdown())
    )
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} <= {"text", "softbreak"}
    assert set(AWKWARD) <= {"".join(child.content for child in children) for children in inline}
    assert for_markdown("$x$ min_delivery [oracle]") == r"\$x\$ min_delivery [oracle]"


def test_latex_needs_no_package():
    assert for_latex("η=30 *b --") == r"$\eta$=30 {*}b -{}-"
    assert for_latex("Ω Zoe\u0308\n") == r"$\Omega$ Zoë\textbackslash{}n"
    assert "$-$" in results_named(["a"]).to_latex(["reward"])


@pytest.mark.skipif(
    not shutil.which("pdftotext") or not shutil.which("pdflatex"), reason="no LaTeX"
)
def test_pdflatex_typesets_awkward_names(tmp_path):
    every_sign = "".join(filter(str.isprintable, map(chr, range(0x20, 0x2300))))
    names = [*AWKWARD, *(every_sign[first : first + 300] for first in range(0, 8000, 300))]
    table = results_named(list(filter(None, names))).to_latex(
        ["reward"], bold_best=True, caption="η & co"
    )
    document = f"\\documentclass{{article}}\\begin{{document}}\n{table}\\end{{document}}"
    (tmp_path / "table.tex").write_text(document, encoding="utf-8")
    options = {"cwd": tmp_path, "check": True, "capture_output": True}
    subprocess.run(["pdflatex", "-interaction=nonstopmode", "table.tex"], **options)
    text = subprocess.run(["pdftotext", "table.pdf", "-"], **options).stdout.decode()
    assert all(name in text for name in ("η=30", "*b", "[1] a", "--fast", "[U+8C03]"))


def test_a_file_name_is_short_and_stays_in_its_folder():
    assert for_file_name("../A b/..") == "a_b" and len(for_file_name("调" * 200).encode()) <= 100


def test_all_agents_that_tie_are_bold():
    env = make(Network(channels=[1] * 7), horizon=210)
    agents = {"a": MaxAgeFirst(env), "b": MaxAgeFirst(env, ties="first"), "c": RoundRobin(env)}
    table = evaluate(env, agents, 7).to_latex(["link_age", "weighted_age"], bold_best=True)
    assert table.count("textbf") == 6


@pytest.mark.parametrize("scale", [1e-6, 1e-9, 1e-20])
def test_small_numbers_keep_their_digits(scale):
    mean, half = str(Interval(*scale * np.array([4.123, 4.1, 4.146]))).split(" ± ")
    assert (float(mean) / scale, float(half) / scale) == pytest.approx((4.123, 0.023))


def test_a_policys_picture_names_its_link_what_is_fixed_and_what_is_never_reached():
    network = Network(channels=[0.9, 0.6], names=["door", "roof"], mechanisms=[Battery(2, 0.3)])
    figure = theory.solve(make(network, action="weight")).plot("age", "charge", link=1)
    assert figure.axes[0].get_title() == "link roof; channel ON"
    assert " never reached" in [text.get_text() for text in figure.legends[0].get_texts()]
