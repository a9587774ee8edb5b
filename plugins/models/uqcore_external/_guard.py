"""Ends a solver's process tree. Run as a script, it does so for a parent that died before it could.

The parent writes a line of JSON for each change: [pid, folder] as a run starts, and [pid, null] as it ends.
"""

import json
import os
import shutil
import signal
import sys
from contextlib import suppress


def end_tree(pid: int, *, running: bool = True) -> None:
    """Kill the descendants of `pid` while it is `running`, and in any case what is left of its process group."""
    tree = []
    if running:
        import psutil

        with suppress(psutil.Error):
            root = psutil.Process(pid)
            root.suspend()  # so that it starts no more
            tree = [root, *root.children(recursive=True)]
        for process in tree:
            with suppress(psutil.Error):
                process.kill()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)  # reaches those whose own parent has gone


def _outlive_parent() -> None:
    runs = {}
    for line in sys.stdin:
        pid, folder = json.loads(line)
        runs[pid] = folder
        if folder is None:
            del runs[pid]
    for pid, folder in runs.items():
        end_tree(pid)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _outlive_parent()
