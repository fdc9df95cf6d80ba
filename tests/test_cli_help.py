"""What --help shows."""

import re

import click
import pytest
from click.testing import CliRunner

from tanred.cli import main


def help_of(name):
    done = CliRunner().invoke(main, [name, "--help"])
    assert done.exit_code == 0
    return done.output


@pytest.mark.parametrize("name", main.commands)
def test_every_option_is_listed_once_and_explained(name):
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", help_of(name), re.MULTILINE)
    for option in main.commands[name].params:
        if isinstance(option, click.Option):
            assert listed.count(option.opts[-1]) == 1 and option.help


def test_reduce_starts_with_the_common_options():
    common = help_of("reduce").split("Common options:\n")[1].split("\n\n")[0]
    assert all(flag in common for flag in ("--output", "--tol", "--band", "--plot"))
    assert "--petsc-options" not in common and "--checkpoint" not in common
