"""How `--help` looks: plain text within 80 columns, the same on every Typer that we allow."""

import re
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 80}

JOBS = {
    "Protect files and folders": ("protect", "verify", "repair", "recover", "info"),
    "Keep a set current, night after night": ("sync", "scrub", "status"),
    "Move data over a bad line": ("send", "receive", "tunnel"),
    "Make damage on purpose": ("damage", "relay"),
    "Learn the codes": ("demo", "code", "simulate"),
}
_RANGE = r"(?:\S+<=?x<=?\S+|x[<>]=?\S+)(?=[;\]])"
_RANGE_NOTE = re.compile(rf"  \[{_RANGE}\]$|; {_RANGE}")


class GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, names in JOBS.items():
            rows = [(f"{name:8}", self.commands[name].get_short_help_str(200)) for name in names]
            with formatter.section(job):
                formatter.write_dl(rows)


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """From 0.27, Typer puts braces round a required argument."""
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Leave out notes such as `1<=x<=256`. A value out of range is told the range."""
        for kind in ("argument", "option"):
            params = [param for param in self.get_params(ctx) if param.param_type_name == kind]
            if records := list(filter(None, (param.get_help_record(ctx) for param in params))):
                with formatter.section(f"{kind.title()}s"):
                    formatter.write_dl([(name, _RANGE_NOTE.sub("", on)) for name, on in records])


def dress(app: typer.Typer) -> None:
    """Give this look to every command of `app`, and of the groups in it."""
    for command in app.registered_commands:
        command.cls = _Command
        # Typer would cut a long first sentence short in the list of commands.
        command.short_help = re.split(r"(?<=\.)\s", (command.callback.__doc__ or "").strip())[0]
    for group in app.registered_groups:
        if group.typer_instance:
            dress(group.typer_instance)
