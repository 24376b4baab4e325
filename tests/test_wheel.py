import json
import os
import subprocess
import sys
import zipfile

import pytest

from helpers import ROOT, code_blocks, make, python
from laes_agents import pretrained
from laes_gym import evaluate

WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "sb3_contrib", "distributed"]))
import laes_agents, laes_cli, laes_gym
assert all(it.__file__.startswith(sys.argv[1]) for it in (laes_agents, laes_cli, laes_gym))
exec(sys.argv[2])
for command in sys.argv[3:]:
    print(laes_cli.app(command.split(), standalone_mode=False), "ended", command.split()[0])
"""


@pytest.mark.slow
def test_the_wheel_runs_without_torch_from_a_read_only_place_with_a_read_only_home(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    packages = {path.parent.name for path in site.glob("*/py.typed")}
    assert packages == {"laes_gym", "laes_agents", "laes_cli"}
    assert len(list(site.iterdir())) == 4
    assert "laes = laes_cli:main" in next(site.glob("*/entry_points.txt")).read_text()
    # Permissions do not stop root; a file where a cache's folder would go stops anyone.
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    environment = {"PYTHONPATH": str(site), "HOME": os.devnull, "PATH": os.environ["PATH"]}
    environment["NUMBA_OPT"] = "0"  # Nothing is cached, and this compiles in half the time.
    evaluating = "evaluate --agent pretrained --runs 2 --horizon 50 --json"
    commands = ["reproduce --runs 2 --horizon 50", evaluating, "train"]
    first, _, own_model = code_blocks(ROOT / "README.md", "python")[:3]
    learning = 'print(evaluate(env, {"learned": laes_agents.train(env, steps=1)}, runs=2))'
    example = "\n".join([first, own_model, learning])
    output = python(WITHOUT_EXTRAS, site, example, *commands, cwd=tmp_path, env=environment)
    evaluated = output.partition("None ended reproduce")[2].partition("None ended evaluate")[0]
    env = make(horizon=50)
    here = evaluate(env, {"it": pretrained(env)}, runs=2).interval("it").mean
    assert json.loads(evaluated)["pretrained"]["reward"] == pytest.approx(here)
    assert "1 ended train" in output and "| greedy " in output and "| learned " in output
    assert len(list(tmp_path.glob("out/paper/*.png"))) == 6
