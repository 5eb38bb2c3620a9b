import json

import pytest

from hamstream.cli.app import run


class Lab:
    """`hamstream code ...` run in this process, which is a hundred times quicker."""

    def __init__(self, capsys):
        self._capsys = capsys

    def streams(self, *arguments, expect=0):
        status = run(["code", *map(str, arguments)])
        captured = self._capsys.readouterr()
        assert status == expect, captured
        if status != 2 and not {"--json", "-q"} & set(arguments):  # those are for programs
            people = captured.err + captured.out * (arguments[0] != "encode")
            assert max(map(len, people.split("\n"))) <= 80, people
        return captured

    def text(self, *arguments, expect=0):
        return self.streams(*arguments, expect=expect).out

    def json(self, *arguments, expect=0):
        return json.loads(self.text(*arguments, "--json", expect=expect))

    def refusal(self, *arguments):
        out, error = self.streams(*arguments, expect=2)
        assert (out, error.count("\n")) == ("", 1)
        return error


@pytest.fixture
def lab(capsys, folder):
    return Lab(capsys)
