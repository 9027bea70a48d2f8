"""scrubctl completion"""

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

SHELLS = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}


def script(shell: str) -> str:
    """The script asks scrubctl for each completion, so it holds no list of commands."""
    completer = SHELLS[shell](click.Command("scrubctl"), {}, "scrubctl", "_SCRUBCTL_COMPLETE")
    # Not source(), which runs this machine's bash to learn its version.
    return completer.source_template % completer.source_vars()


@click.command()
@click.argument("shell", type=click.Choice(list(SHELLS)))
def command(shell: str) -> None:
    """Print the tab completion script for a shell.

    \b
    scrubctl completion bash > /etc/bash_completion.d/scrubctl
    scrubctl completion zsh > /usr/local/share/zsh/site-functions/_scrubctl
    scrubctl completion fish > /etc/fish/completions/scrubctl.fish
    """
    print(script(shell), end="")
