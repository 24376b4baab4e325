"""`laes describe`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from laes_cli import options


def describe(
    network: options.Network = "fading",
    encoding: options.Encoding = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Draw its graph and trace here.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Show what was read of a network: its links, its conflicts and anything skipped."""
    from laes_gym.envs.tasks import env_arguments
    from laes_gym.results.description import description, read_with_notes

    described, notes = read_with_notes(env_arguments(network)["network"], encoding)
    print(description(described, notes).text(), flush=True)
    if out:
        from laes_gym.plotting import style
        from laes_gym.results.plots import network as plots

        print("Drawn:", *style.save_all(plots.drawings(described), out, overwrite, redraw=True))
