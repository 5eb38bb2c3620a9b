"""The help of every command, found by walking the application."""

import os
import re

import pytest
import typer

from hamstream.cli import app

from support import run


def walk(command, path=()):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from walk(inner, (*path, name))


COMMANDS = {" ".join(path): found for path, found in walk(typer.main.get_command(app.build([])))}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_whole_plain_and_fits(name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert app.run([*name.split(), "--help"]) == 0
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    assert not re.search(r"[{}]|x[<>]=| [a-z]+\.\.\.$", shown, re.MULTILINE)
    assert COMMANDS[name].help
    for param in COMMANDS[name].params:
        if not param.hidden:
            assert param.help, f"{param.name} has no help"
            assert "".join(param.help.split()) in "".join(shown.split())


def test_a_required_argument_is_shown_bare():
    assert run("verify", "--help").stdout.startswith(b"Usage: hamstream verify [OPTIONS] PATH...\n")


def test_a_narrow_terminal_gets_narrow_help():
    shown = run("protect", "--help", env=os.environ | {"COLUMNS": "60"}).stdout.decode()
    assert max(map(len, shown.splitlines())) <= 60


def test_the_commands_are_grouped_by_job():
    groups = run("--help").stdout.decode().split("\n\n")[-5:]
    firsts = [re.findall(r"(?m)^  (\w+)", group)[0] for group in groups]
    assert firsts == ["protect", "sync", "send", "damage", "demo"]
