"""`laes plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from laes_cli import options


def plot(
    results: Annotated[Path, Argument(help="A folder of saved results.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder to draw in. Default: that of the results."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw saved results as PNG and PDF."""
    from laes_gym.results.loading import draw_saved

    print(*draw_saved(results, out, overwrite), sep="\n")
