"""The site's settings: make docs"""

import os
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

from laes_gym import __version__

project, version = "laes-gym", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"laes-gym {version}"
html_show_copyright = html_show_sourcelink = False
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
lexers["csv"] = TextLexer()

nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_timeout = 1800  # One cell trains three seeds.
os.environ["TQDM_DISABLE"] = "1"  # A page shows its warnings, but no progress bars.

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True}
default_role = "code"

# The pages whose code is run, so that they show its output. The tests run the rest.
RUN_PAGES = {
    *("evaluation", "experiments", "mechanisms", "gallery", "solver"),
    *("own-scheduler", "networks", "suite", "constraints", "training"),
}
AS_NOTEBOOK = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n"
SETUP = f"""
```{{code-cell}} ipython3
:tags: [remove-cell]
import shutil
shutil.copytree({str(Path(__file__).parent / "example")!r}, "docs/example")
```
"""


def run_code_blocks(app: Any, page: str, source: list[str]) -> None:
    """Turn a page's Python blocks into notebook cells."""
    if page in RUN_PAGES:
        cells = source[0].replace("```python\n", "```{code-cell} ipython3\n")
        source[0] = AS_NOTEBOOK + SETUP + cells


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so formulas need no script from the internet."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.connect("source-read", run_code_blocks)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
