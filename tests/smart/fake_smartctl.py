"""A stand-in for smartctl that replays reports and logs how it was called."""

import json
import shlex
from pathlib import Path

REPORTS = Path(__file__).parent / "reports"


def message_report(message):
    return json.dumps(
        {"json_format_version": [1, 0], "smartctl": {"messages": [{"string": message}]}}
    )


class FakeSmartctl:
    """`first` is shell code that runs before it answers."""

    def __init__(self, directory, output=None, status=0, first=""):
        self.path = Path(directory) / "smartctl"
        self._output, self._log = self.path.with_suffix(".out"), self.path.with_suffix(".log")
        self._log.write_text("")
        self.answer((REPORTS / "ata.json").read_text() if output is None else output)
        log, out = shlex.quote(str(self._log)), shlex.quote(str(self._output))
        self.path.write_text(f'#!/bin/sh\necho "$*" >>{log}\n{first}\ncat {out}\nexit {status}\n')
        self.path.chmod(0o755)

    def answer(self, output):
        self._output.with_suffix(".new").write_text(output)
        self._output.with_suffix(".new").replace(self._output)

    def calls(self):
        return self._log.read_text().splitlines()
