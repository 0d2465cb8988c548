"""Every command's --help: examples and main parameters first, and the rest under headings."""

import re
from collections import Counter

import pytest

from suflows._parameters.declaration import declarations
from suflows._parameters.selfdoc import selfdoc
from sugabor._commands import sugabor, sugaborqc, sugaborsc, suqfit, suqsyn, suwelltie

COMMANDS = [module.main for module in (sugabor, suqfit, sugaborsc, suwelltie, sugaborqc, suqsyn)]
every_command = pytest.mark.parametrize("command", COMMANDS, ids=lambda one: one.manual.name)


def parameters(command):
    return [name for name, _, _ in declarations(command.options)]


@every_command
def test_each_parameter_stands_under_exactly_one_heading(command):
    counts = Counter(" ".join(command.manual.headings.values()).split())
    wrong = [name for name in parameters(command) if counts[name] != 1]
    assert not wrong, "name each once, in the command's MANUAL or in sugabor/_commands/headings.py"


def test_no_heading_names_a_parameter_that_no_command_has():
    listed = {name for one in COMMANDS for name in " ".join(one.manual.headings.values()).split()}
    assert listed == {name for command in COMMANDS for name in parameters(command)}


@every_command
def test_the_page_leads_with_examples_and_shows_each_parameter_once(command):
    page = selfdoc(command.manual, command.options)
    examples, rest = page.split("Main parameters")
    assert all(line in examples for line in command.manual.examples.values())
    shown = re.findall(r"^   (\w+)=", rest.split("Trace header words")[0], re.MULTILINE)
    main = command.manual.main_parameters.split()
    assert shown[: len(main)] == main and len(main) <= 7
    assert sorted(shown) == sorted([*parameters(command), "par"])
    assert max(map(len, rest.splitlines())) <= 80


@every_command
def test_the_examples_name_only_parameters_that_exist(command):
    by_name = {one.manual.name: one for one in COMMANDS}
    for line in command.manual.examples.values():
        for stage in line.split("|"):
            program = by_name.get(stage.split()[0])
            if program:
                assert set(re.findall(r"(\w+)=", stage)) <= set(parameters(program)), stage
