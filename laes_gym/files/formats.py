"""Files that are no tables, told by how they begin, and the way in for each."""

import re

from laes_gym.files.text import fault
from laes_gym.storage.archive import PathLike

_RECIPE = "docs/files.md has a few lines of Python that bring it in."
DIMACS = r"(?im)^\s*p\s+[a-z]+\s+\d+\s+\d+\s*$"
_FORMATS = (
    (r"\A\s*\{.*\}\s*\n\s*datetime,src,dst", f"a k7 connectivity trace. {_RECIPE}"),
    (r"\A\s*(\{\s*[\"}]|\[\s*[\[{\"\]]|\[[\d\s.-]+,)", f"JSON, not a table. {_RECIPE}"),
    (r"<graphml", f"GraphML. Read it with NetworkX, for ConflictGraph.from_networkx. {_RECIPE}"),
    (r"<simconf", f"a Cooja simulation. {_RECIPE}"),
    (r"(?im)^#\s*node\s+time\S*\s+x\s+y\s*$", f"a Cooja mobility file, of moving nodes. {_RECIPE}"),
    (r"\A\s*(<\?xml|graph\s*\[)", "XML or GML. Use NetworkX, and ConflictGraph.from_networkx."),
    (DIMACS, "a DIMACS graph. Use ConflictGraph.read; or in a TOML network, interference.graph."),
)


def refuse_other_formats(path: PathLike, start: str) -> None:
    for pattern, what in _FORMATS:
        if re.search(pattern, start):
            raise fault(path, None, f"this is {what}")
