"""Run the command line in this process."""

import json
import shlex

from click.testing import CliRunner

from sparsekron.cli import cli


def run(line, status=0):
    outcome = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def report(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout)
