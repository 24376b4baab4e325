"""From plain Python that handles one link to a stage that handles every link of every run."""

import hashlib
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from laes_gym.base.errors import LaesError
from laes_gym.base.snapshots import Snapshot
from laes_gym.compiled import draws, views
from laes_gym.compiled.dispatch import Kernel, address
from laes_gym.compiled.kernels import inlined, stage, uncached
from laes_gym.compiled.views import Attribute

# A stage's table starts with the first row of `self`, and the number of its stream of draws.
TABLE_HEAD = 2

_SOURCE = """
def loop(table, block):
    _, links, lanes = block.state.shape
    first_row, stream, faults = int(table[0]), draws.stream_offset(int(table[1])), 0
    for number in range(links if block.slot >= 0 else 0):
        draw = draws.counter(block.slot, number, {purpose}) + stream
        for lane in range(lanes):
            self = self_view(block, table, first_row, number, lane, draw)
            link = user_view(block, table, 0, number, lane, draw)
            whole = link_view(block, number, lane)
{body}
{reports}
"""
_kernels: dict[str, Kernel] = {}


class LinkLoop(NamedTuple):
    """A loop over links whose `body` calls the method `hook` of `self`.

    In the body, `self` and `link` are the views that the method gets, and `whole` is a view of all
    the link's quantities. `faults` maps conditions, tested after the body, to their messages.
    """

    label: str  # Names the method in messages.
    hook: str
    body: str
    purpose: int  # Of its random draws.
    own: Mapping[str, Attribute]
    link: Mapping[str, Attribute]
    faults: Mapping[str, str]
    code_digest: str
    is_ours: bool

    def source(self) -> str:
        tests = [f"faults |= {1 << bit} if {it} else 0" for bit, it in enumerate(self.faults)]
        reports = [
            f"if faults & {1 << bit}: raise LaesError({message!r})"
            for bit, message in enumerate(self.faults.values())
        ]
        return _SOURCE.format(
            purpose=self.purpose,
            body=textwrap.indent("\n".join([self.body, *tests]), " " * 12),
            reports=textwrap.indent("\n".join(reports), " " * 4),
        )


class CompileError(LaesError):
    """Numba cannot compile a user's code."""


def _described(attributes: Mapping[str, Attribute]) -> list[Any]:
    """Code and constants are left to the loop's `code_digest`."""
    return [
        (name, it if it.kind in ("row", "scalar", "member") else (it.kind, it.tag))
        for name, it in attributes.items()
        if it.kind != "unused"
    ]


def compile_loop(loop: LinkLoop) -> Kernel:
    """The loop's kernel, cached by all that it is made from. Only ours are cached on disk."""
    source = loop.source()
    made_from = repr([source, loop.code_digest, _described(loop.own), _described(loop.link)])
    identity = hashlib.sha256(made_from.encode()).hexdigest()[:16]
    if identity not in _kernels:
        _kernels[identity] = _build(loop, source, identity)
    return _kernels[identity]


def _build(loop: LinkLoop, source: str, identity: str) -> Kernel:
    def compiled(function: Any) -> Any:
        function.__qualname__ += f"_{identity}"
        return inlined(function, no_cpython_wrapper=True, boundscheck=not loop.is_ours)

    inline = Snapshot(compiled)
    own, link = (
        {name: it._replace(source=inline(it.source)) for name, it in attributes.items()}
        for attributes in (loop.own, loop.link)
    )
    scope = {
        "__name__": __name__,
        "np": np,
        "draws": draws,
        "LaesError": LaesError,
        "as_number": views.as_number,
        "hook": own[loop.hook].source,
        "self_view": views.view_maker("self", identity, own),
        "user_view": views.view_maker("link", identity, link),
        "link_view": views.link_view,
    }
    exec(compile(source, __file__, "exec"), scope)
    function = scope["loop"]
    function.__qualname__ = f"{loop.hook}_{identity}"
    if loop.is_ours:
        return stage(function)  # type: ignore[no-any-return]
    loop_kernel: Kernel = uncached(function, no_cpython_wrapper=True)
    try:
        address(loop_kernel)
    except (NumbaError, UnsupportedBytecodeError, *_PLAIN_FAILURES) as error:
        raise CompileError(_explained(loop, inline, error)) from None
    return loop_kernel


_PLAIN_FAILURES = (TypeError, ValueError, NotImplementedError, AttributeError, AssertionError)
_NOISE = re.compile(r"pipeline|^Internal error at|^[-~^]*$")


def _explained(loop: LinkLoop, inline: Snapshot, error: Exception) -> str:
    """One or two sentences from Numba's long report, with the user's line."""
    report = re.sub(r"\x1b\[\d*m", "", str(error))
    marked = re.search(f"{views.OPENING_MARK}(.*?){views.CLOSING_MARK}", report, re.DOTALL)
    if marked:
        cause = marked[1].strip()
    else:
        lines = (line.strip() for line in report.splitlines())
        first = next((it for it in lines if not _NOISE.search(it)), type(error).__name__)
        cause = (
            f"Numba cannot compile it: {first[:160].rstrip('.:')}. It may use numbers, `math`, "
            "`min`, `max`, `if`, loops and other plain functions."
        )
    code = loop.own[loop.hook].source.__code__
    file, line, inside = code.co_filename, code.co_firstlineno, ""
    places = re.finditer(r'File "(.+?)", line (\d+)| at (\S+) \((\d+)\)', report)
    for place in places:
        name, number = place[1] or place[3], int(place[2] or place[4])
        if function := inline.users_function_at(name, number):
            file, line = function.__code__.co_filename, number
            is_named = function.__code__ is code or function.__name__ in loop.label
            inside = "" if is_named else f" (in {function.__name__})"
            break
    return f"{loop.label}{inside}, line {line} of {Path(file).name}: {cause}"
