"""Manual pages, generated from the click commands and the commented configuration file."""

import inspect
from collections.abc import Iterator

import click

from scrubd import __version__
from scrubd.errors import ExitStatus
from scrubd.paths import DEFAULT_CONFIG, DEFAULT_SOCKET, DEFAULT_STATE_DIR

PAGES = {"scrubctl": 8, "scrubd": 8, "scrubd.toml": 5}
FILES = {
    DEFAULT_CONFIG: "The configuration.",
    DEFAULT_STATE_DIR: "Progress, the error log and SMART history.",
    DEFAULT_SOCKET: "The control socket.",
}
EXIT_STATUSES = {
    ExitStatus.OK: "Done, and nothing is wrong.",
    ExitStatus.DAMAGE: "Damage was found.",
    ExitStatus.USAGE: "Bad usage or configuration.",
    ExitStatus.UNFINISHED: "Could not finish.",
}
_ROFF = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", "~": r"\(ti", '"': r"\(dq"}


def escape(line: str) -> str:
    text = "".join(_ROFF.get(c, c) if c.isascii() else rf"\[u{ord(c):04X}]" for c in line)
    return rf"\&{text}" if text.startswith(".") else text


def _verbatim(text: str) -> list[str]:
    return [".PP", ".nf", *map(escape, text.splitlines()), ".fi"]


def _prose(text: str) -> Iterator[str]:
    for paragraph in inspect.cleandoc(text).partition("\f")[0].split("\n\n"):
        if paragraph.lstrip().startswith("\b"):  # Click's mark for "do not rewrap".
            yield from _verbatim(paragraph.partition("\n")[2])
        elif paragraph.strip():
            yield from (".PP", escape(" ".join(paragraph.split())))


def _item(term: object, text: str) -> list[str]:
    # Spaces let a long list of choices break across lines.
    return [".TP", rf"\fB{escape(str(term)).replace('|', ' | ')}\fR", escape(text) or r"\&"]


def _usage(context: click.Context) -> str:
    return escape(" ".join([context.command_path, *context.command.collect_usage_pieces(context)]))


def _details(context: click.Context) -> Iterator[str]:
    yield from _prose(context.command.help or "")
    for parameter in context.command.params:
        if record := parameter.get_help_record(context):
            yield from _item(*record)
    yield from _prose(context.command.epilog or "")


def _subcommands(context: click.Context) -> Iterator[str]:
    group = context.command
    if not isinstance(group, click.Group):
        return
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if command and not command.hidden:
            child = click.Context(command, context, name, **command.context_settings)
            path = context.find_root().info_name or ""
            names, parent = [name], context
            while parent.parent:
                names, parent = [parent.info_name or "", *names], parent.parent
            yield f'.SS "{escape(" ".join([path, *names]))}"'
            yield rf"\fB{_usage(child)}\fR"
            yield from _details(child)
            yield from _subcommands(child)


def _page(name: str, summary: str, body: list[str], date: str) -> str:
    others = ", ".join(rf"\fB{page}\fR({PAGES[page]})" for page in PAGES if page != name)
    lines = [
        f'.TH {name.upper()} {PAGES[name]} {date} "scrubd {__version__}"',
        ".nh",
        ".ad l",
        ".SH NAME",
        rf"{name} \- {escape(summary)}",
        *body,
        ".SH FILES",
        *(line for item in FILES.items() for line in _item(*item)),
        '.SH "SEE ALSO"',
        rf"{others}, \fBsmartctl\fR(8), and the manual in /usr/share/doc/scrubd",
    ]
    return "\n".join(lines) + "\n"


def command_page(command: click.Command, name: str, date: str) -> str:
    context = click.Context(command, info_name=name, **command.context_settings)
    body = [".SH SYNOPSIS", _usage(context), ".SH DESCRIPTION", *_details(context)]
    if commands := list(_subcommands(context)):
        body += [".SH COMMANDS", *commands, '.SH "EXIT STATUS"']
        body += [line for code, text in EXIT_STATUSES.items() for line in _item(code.value, text)]
    summary = command.get_short_help_str(limit=200).rstrip(".")
    return _page(name, summary[:1].lower() + summary[1:], body, date)


def configuration_page(commented_file: str, date: str) -> str:
    introduction = """scrubd reads one TOML file. `scrubd --check` validates it, and
        `systemctl reload scrubd` applies it. This is the file as it is shipped."""
    body = [".SH DESCRIPTION", *_prose(introduction), ".SH SETTINGS"]
    for line in commented_file.splitlines():
        # Filled line by line, so that a narrow terminal wraps a comment instead of cutting it.
        body += [escape(line), ".br"] if line.strip() else [".PP"]
    return _page("scrubd.toml", "configuration of the disk scrubber", body, date)
