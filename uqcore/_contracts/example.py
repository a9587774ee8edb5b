"""Examples: a study and its files, ready to copy and run."""

import shutil
from pathlib import Path
from typing import ClassVar

from uqcore._base.component import Component
from uqcore._base.errors import StudyError


class Example(Component):
    """Set `source` to a folder that holds `study.toml` and the files it needs."""

    group = "examples"
    source: ClassVar[Path]

    def copy_to(self, folder: str | Path) -> Path:
        """Copy the example into `folder`, never over a file that differs, and return the study's path."""
        folder = Path(folder)
        files = sorted(file for file in self.source.iterdir() if file.is_file())
        for file in files:
            copy = folder / file.name
            if copy.exists() and (not copy.is_file() or copy.read_bytes() != file.read_bytes()):
                raise StudyError(f"{str(copy)!r} exists and would be overwritten.", "Name another folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for file in files:
                if not (folder / file.name).exists():
                    shutil.copyfile(file, folder / file.name)
        except OSError as error:
            raise StudyError(f"{str(folder)!r} cannot be written ({error.strerror}).", "Name another folder.") from None
        return folder / "study.toml"
