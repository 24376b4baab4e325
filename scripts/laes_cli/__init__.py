"""The `laes` command. Each subcommand imports the library only when it runs, to start fast."""

from typing import Annotated

import typer

from laes_cli.describe import describe
from laes_cli.errors import with_plain_errors
from laes_cli.evaluate import evaluate
from laes_cli.frontier import frontier
from laes_cli.plot import plot
from laes_cli.reproduce import reproduce
from laes_cli.suite import suite
from laes_cli.train import train

__all__ = ["main"]

app = typer.Typer(
    help="Compare and train wireless schedulers that keep the age of information low.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (reproduce, evaluate, suite, train, frontier, describe, plot):
    app.command()(with_plain_errors(command))


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from laes_gym import __version__

        print(f"laes-gym {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # On Windows, Typer would expand the star in --agent "seed*/policy.npz" itself.
    app(prog_name="laes", windows_expand_args=False)
