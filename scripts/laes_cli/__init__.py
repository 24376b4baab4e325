"""The `laes` command. Each subcommand imports the library only when it runs, to start fast."""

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
    help="Compare and train schedulers for LAES-v0.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (reproduce, evaluate, suite, train, frontier, describe, plot):
    app.command()(with_plain_errors(command))


def main() -> None:
    app(prog_name="laes")
