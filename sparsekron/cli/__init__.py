"""The command line: parsing and printing only. Each command imports what it needs when it runs."""

import sys
from typing import Any

import click

from ..base import SparseKronError, __version__
from .batch_command import batch
from .coarsen_command import coarsen
from .faults_command import faults
from .model_commands import equivalent, export, info, reduce
from .run_commands import simulate, verify
from .scan_command import scan

BAD_INPUT, INTERRUPTED = 2, 130


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SparseKronError as error:
            message, status = f"Error: {error}", BAD_INPUT
        except MemoryError:
            message, status = "Error: out of memory. Record less, or keep fewer ports.", BAD_INPUT
        except BrokenPipeError:
            raise  # The program that read the output has closed it, and click exits quietly.
        except OSError as error:  # Such as a standard output that goes to a full disk.
            message, status = f"Error: {error}.", BAD_INPUT
        except KeyboardInterrupt:
            message, status = "Interrupted.", INTERRUPTED
        click.echo(message, err=True)
        ctx.exit(status)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[coarsen, info, reduce, simulate, verify, scan, faults, equivalent, export, batch],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="sparsekron")
def cli() -> None:
    """Reduce power networks exactly in the time domain, and simulate them.

    CASE is a grid's name (case118, ieee123), a grid file (.m, .mat, .json, .xlsx, .dss, .raw,
    .rawx), an edge list (.csv) or a saved model (.npz). The exit status is 0, 1 for a failed job or
    check, or 2 for bad input.
    """


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Labels may hold what a legacy console cannot show.
            stream.reconfigure(errors="backslashreplace")
    cli(prog_name="sparsekron")
