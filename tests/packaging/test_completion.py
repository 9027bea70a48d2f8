"""Each script is loaded by its real shell, and asked to complete `scrubctl sca`."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support import SCRUBCTL, require_tool, scrubctl

ASK = {
    "bash": """source ./script; COMP_WORDS=(scrubctl sca) COMP_CWORD=1
        _scrubctl_completion scrubctl; echo "${COMPREPLY[@]}" """,
    "zsh": """compdef() { :; }; _describe() { print -l $completions_with_descriptions; }
        source ./script; words=(scrubctl sca) CURRENT=2; _scrubctl_completion""",
    "fish": "source ./script; complete --do-complete 'scrubctl sca'",
}


@pytest.mark.parametrize("shell", ASK)
def test_the_shell_completes_a_command(shell, tmp_path):
    program = require_tool(shell, shell)
    (tmp_path / "script").write_text(scrubctl("completion", shell).stdout)
    environment = {"HOME": tmp_path, "PATH": f"{Path(SCRUBCTL).parent}:{os.defpath}"}
    result = subprocess.run(
        [program, "-c", ASK[shell]], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert result.stdout.startswith("scan"), result.stderr
