"""The dashboard's side of a worker process."""

import asyncio
import json
import os
import queue
import re
import subprocess
import sys
import threading
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import uqcore

_IN_MEMORY = re.compile("<(DataFrame|in memory)>")


class StudyProcess:
    """A study at work in `folder`. A slow model's runs are kept beside the study's file, or else in `store`."""

    def __init__(self, study: uqcore.Study, folder: Path, store: Path, workers: int = 1) -> None:
        self.cancelled = False
        if study.usual_store and not _IN_MEMORY.search(study.to_toml()):
            # Nothing is in memory only, so it runs where it stands and shares its runs with the command line.
            (folder / "study.toml").write_text(study.to_toml(), encoding="utf-8")
            home, store = study.folder, study.usual_store if os.access(study.folder, os.W_OK) else store
        else:
            study.to_file(folder / "study.toml")
            home = folder
        job = {"folder": str(home), "store": str(store), "workers": workers}
        (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
        self._reports: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        # The worker must find the same modules and plugins as this process.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        environment.pop("UQCORE_PASSWORD", None)
        call = [sys.executable, "-P", "-m", "uqcore_dashboards._worker", str(folder)]
        self._process = subprocess.Popen(
            call, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, env=environment
        )
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        with self._process as process:
            for line in process.stdout or ():
                self._reports.put(line)
        self._reports.put(None)

    def cancel(self) -> None:
        self.cancelled = True
        self._process.kill()

    async def reports(self) -> AsyncIterator[dict[str, Any]]:
        """Progress until the study ends. Raises what the study raised, or `Cancelled`."""
        while not self.cancelled:
            if self._reports.empty():
                await asyncio.sleep(0.05)
                continue
            line = self._reports.get()
            if line is None:
                if code := self._process.returncode:
                    raise uqcore.RunError(
                        f"The run crashed (exit code {code}). Look for the cause in the server's log."
                    )
                return
            report = json.loads(line) if line.startswith("{") else {}
            if "mistake" in report:
                raise uqcore.StudyError(*report["mistake"], key=report["key"], file=report["file"])
            if "error" in report:
                raise uqcore.RunError(report["error"])
            yield report
        raise uqcore.Cancelled("Cancelled")
