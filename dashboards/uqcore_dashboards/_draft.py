"""The study that one visitor is editing, and the rules on what a browser may put in it."""

import copy
import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import param

import uqcore
from uqcore import Component, Nested, Simulator, Study, StudyError, Unknown

Spec = dict[str, Any]
ALWAYS_EDITABLE = ("budget",)
"""What a visitor may set even on a model that is the operator's."""


def is_trusted_only(kind: Any) -> bool:
    """Whether a parameter names something on the server."""
    return getattr(kind, "trusted_only", False) or isinstance(kind, param.Path | param.Callable)


def is_editable(component: Any) -> bool:
    """Whether a visitor may choose this class and fill in its form."""
    if issubclass(component, Simulator) and not component.sandboxed:
        return False
    return not any(is_trusted_only(component.parameters()[name]) for name in component.required)


def plugin_of(component: Any) -> str:
    return str(component.__module__.partition(".")[0])


def spec_of(component: Component) -> Spec:
    """One entry for each parameter that is set, which is what a form edits."""
    spec = Component.to_spec(component)
    for name, kind in component.parameters().items():
        if getattr(component, name) is not None and is_trusted_only(kind):
            spec[name] = getattr(component, name)
        elif name in spec and isinstance(kind, Nested):
            spec[name] = spec_of(getattr(component, name))
    return spec


def _parts(value: Any, key: str) -> Iterator[tuple[str, Component]]:
    """Every component within a value, with its place in the study."""
    if isinstance(value, Component):
        yield key, value
        value = {name: getattr(value, name) for name in value.parameters()}
    if isinstance(value, Unknown):
        yield from _parts(value.distribution, key)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _parts(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list | tuple):
        for number, item in enumerate(value, 1):
            yield from _parts(item, f"{key}[{number}]")


def _study_parts(study: Study) -> Iterator[tuple[str, Component]]:
    return _parts({name: getattr(study, name) for name in ("model", "data", "inputs", "dependence", "steps")}, "")


def _reaches(component: Component) -> list[str]:
    """What a component names on the server."""
    if not is_editable(type(component)):
        return [repr({name: value for name, value in component.to_spec().items() if name not in ALWAYS_EDITABLE})]
    values = (getattr(component, name) for name, kind in component.parameters().items() if is_trusted_only(kind))
    return [place for value in values for place in _places(value)]


def _places(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        return [place for item in (value.values() if isinstance(value, dict) else value) for place in _places(item)]
    return [] if value is None else [value if isinstance(value, str) else f"object {id(value)}"]


class Draft:
    """Plain specs that may be incomplete or wrong, over a study that the operator or an example supplied."""

    def __init__(self, title: str, base: Study) -> None:
        self.title = title
        self._base = base
        self.seed: Any = base.seed
        self.model: Spec | None = base.model and spec_of(base.model)
        self.data: Spec = spec_of(base.data) if base.data else {}
        files = [self.data.get("file"), *self.data.get("histories", {}).values()]
        self.data_name = next((Path(file).name for file in files if isinstance(file, str)), "")
        self.workers: Any = 1
        self.inputs = {name: spec_of(marginal) for name, marginal in base.inputs.items()}
        self.dependence = [spec_of(copula) for copula in base.dependence]
        self.steps = [spec_of(step) for step in base.steps]
        self.switched_off: set[str] = set()
        self._trusted = {reach for _, part in _study_parts(base) for reach in _reaches(part)}

    @classmethod
    def blank(cls, folder: Path) -> "Draft":
        draft = cls("New study", Study(folder=folder))
        draft.model = next(({"type": model.key} for model in draft.choices(Simulator)), None)
        draft.steps = [{"type": step.key} for step in draft.choices(uqcore.Step) if step.usual]
        return draft

    @classmethod
    def from_archive(cls, name: str, content: bytes, folder: Path, limit: int) -> "Draft":
        """A study that was downloaded earlier. It came from a browser, so nothing that it names is trusted."""
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {member.filename: member for member in archive.infolist() if member.file_size <= limit}
            if "study.toml" not in members or members["study.toml"].file_size > 2**20:
                raise StudyError("it holds no study.toml of up to 1 MB.", "Choose an archive from Save study.")
            draft = cls(name, Study.from_toml(archive.read("study.toml").decode("utf-8-sig"), folder))
            draft._trusted.clear()
            for holder, keys in ((draft.data, ["file"]), (histories := draft.data.get("histories", {}), histories)):
                for key in keys:
                    if (table := holder.get(key)) in members:
                        holder[key] = draft._keep(table, archive.read(table), Path(tempfile.mkdtemp(dir=folder)))
        if mistakes := draft.build()[1]:
            raise mistakes[0]
        return draft

    @property
    def folder(self) -> Path:
        return self._base.folder

    @property
    def has_data(self) -> bool:
        return any(key in self.data for key in ("file", "table", "histories"))

    @property
    def outputs(self) -> list[str]:
        outputs = (self.model or {}).get("outputs")
        return [str(name) for name in outputs] if isinstance(outputs, list | dict) else []

    def choices(self, kind: type[Component]) -> list[Any]:
        """The classes of a kind that a visitor may pick, the usual ones first."""
        classes = uqcore.registry().groups[kind.group].values()
        offered = (each for each in classes if is_editable(each) and plugin_of(each) not in self.switched_off)
        return sorted(offered, key=lambda each: (not each.usual, each.key))

    def _keep(self, name: str, content: bytes, scratch: Path) -> str:
        """Keep an uploaded table under a name of our own: the browser's is only ever shown."""
        stem = re.sub(r"[^A-Za-z0-9]+", "-", name.rpartition(".")[0]).strip("-").removeprefix("data-")[:40]
        path = scratch / f"data-{stem}{'.xlsx' if content.startswith(b'PK') else '.csv'}"
        path.write_bytes(content)
        self._trusted.add(str(path))
        return str(path)

    def use_upload(self, name: str, content: bytes, scratch: Path) -> None:
        replaced = "table" if "file" in self.data or "table" in self.data else "histories"
        for key in (replaced, "sheet", "decimal"):
            self.data.pop(key, None)
        self.data["file"], self.data_name = self._keep(name, content, scratch), name

    def observe(self) -> uqcore.Observations:
        """The tests, as far as the model's form tells what to look for."""
        declared = {"outputs": self.outputs, "histories": (self.model or {}).get("histories")}
        with uqcore.located("model"):
            times = Simulator(**declared).times()
        with uqcore.located("data"):
            data = uqcore.Data(**self.data)
            observed = data.observe([name for name in self.outputs if name not in times], self.folder, times)
            data.noise_by_output(observed.measured)
        return observed

    def remove_data(self) -> None:
        self.data.clear()
        self.data_name = ""

    def vet(self, component: Component, key: str) -> None:
        """Refuse what a browser may not name, and plugins that are switched off."""
        for place, part in _parts(component, key):
            if not set(_reaches(part)) <= self._trusted:
                problem = "a file, a program or a function cannot be chosen from the browser."
                raise StudyError(problem, "Name the study when the dashboard is started.", key=place)
            if plugin_of(type(part)) in self.switched_off:
                problem = f"{part.key} comes from {plugin_of(type(part))}, which is switched off."
                raise StudyError(problem, "Choose another, or switch it on.", key=f"{place}.type")

    def components(self) -> Iterator[tuple[str, type[Component], Spec]]:
        """Each top-level spec, with its place and its kind."""
        if self.model is not None:
            yield "model", Simulator, self.model
        if self.has_data:
            yield "data", uqcore.Data, self.data
        yield from ((f"inputs.{name}", uqcore.Marginal, spec) for name, spec in self.inputs.items())
        yield from ((f"dependence[{number}]", uqcore.Copula, spec) for number, spec in enumerate(self.dependence, 1))
        yield from ((f"steps[{number}]", uqcore.Step, spec) for number, spec in enumerate(self.steps, 1))

    def build(self) -> tuple[Study | None, list[StudyError]]:
        """The study, or else the first mistake in each of its parts."""
        built, mistakes = {}, []
        for key, kind, spec in self.components():
            try:
                with uqcore.located(key):
                    built[key] = kind.from_spec(spec)
                self.vet(built[key], key)
            except StudyError as mistake:
                mistakes.append(mistake)
            except Exception as error:
                mistakes.append(
                    StudyError(f"its plugin failed: {type(error).__name__}: {error}.", "Choose another.", key=key)
                )
        if mistakes:
            return None, mistakes
        study = copy.copy(self._base)  # which keeps the file's comments
        study.seed, study.model, study.data = self.seed, built.get("model"), built.get("data")
        study.inputs = {name: built[f"inputs.{name}"] for name in self.inputs}
        study.dependence = [part for key, part in built.items() if key.startswith("dependence[")]
        study.steps = [part for key, part in built.items() if key.startswith("steps[")]
        try:
            study.to_toml()
        except StudyError as mistake:
            return None, [mistake]
        return study, []

    def check(self, study: Study | None) -> tuple[list[str], list[StudyError]]:
        """What reading the files shows, also while other parts are wrong. Only a run loads a model that may be slow."""
        try:
            if study is not None and (study.model is None or (study.model.sandboxed and not study.model.budget)):
                return study.check(), []
            if not self.has_data or not self.outputs:
                return [], []
            return [self.observe().describe(self.outputs)], []
        except StudyError as mistake:
            return [], [mistake]
        except Exception as error:
            return [], [StudyError(str(error))]
