"""Runs one study in a process of its own, which can be stopped at once whatever the model is doing.

It is given a folder with study.toml and job.json, writes result.nc there, and reports on standard output, a
line of JSON at a time.
"""

import json
import os
import re
import sys
import time
import traceback
from pathlib import Path
from typing import Any

import numpy as np

import uqcore

_SECONDS_BETWEEN_REPORTS = 0.2
_MOST_UNKNOWNS = 10


def for_a_visitor(notice: str, store: str) -> str:
    """Without the path of the store, or the sentences about the command line's flags."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", notice.replace(store, "the store"))
    return " ".join(sentence for sentence in sentences if " --" not in sentence)


def main(folder: Path) -> None:
    reports = os.fdopen(os.dup(1), "w", encoding="utf-8", buffering=1)
    os.dup2(2, 1)  # what the model prints is not a report
    last_time, last_posterior = 0.0, None

    def send(**report: Any) -> None:
        print(json.dumps(report), file=reports)

    def listen(progress: uqcore.Progress) -> None:
        nonlocal last_time, last_posterior
        if progress.posterior is not None and progress.posterior is not last_posterior:
            last_posterior = progress.posterior
            quantiles = np.quantile(last_posterior.values, [0.05, 0.5, 0.95], axis=0).T[:_MOST_UNKNOWNS].tolist()
            send(step=progress.step, stage=dict(zip(last_posterior.names, quantiles, strict=False)))
        if notice := for_a_visitor(progress.notice or "", job["store"]):
            send(notice=notice)
        if time.monotonic() - last_time > _SECONDS_BETWEEN_REPORTS:
            last_time = time.monotonic()
            text = f"{progress.step}: {progress.message}, {progress.model_runs:,} model runs"
            send(text=text, fraction=progress.fraction)

    try:
        job = json.loads((folder / "job.json").read_text(encoding="utf-8"))
        study = uqcore.Study.from_toml((folder / "study.toml").read_text(encoding="utf-8"), job["folder"])
        results = study.run(channel=uqcore.Channel(listen), workers=job["workers"], store=job["store"])
        results.save(folder / "result.nc")
    except uqcore.StudyError as mistake:
        send(mistake=[mistake.problem, mistake.remedy], key=mistake.key, file=mistake.file)
    except uqcore.UqcoreError as error:
        send(error=str(error))
    except Exception as error:
        traceback.print_exc()
        place = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        send(error=f"{place.parent.name}/{place.name} failed with {type(error).__name__}: {error}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
