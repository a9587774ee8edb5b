"""Lists what programs and studies may rely on. After a release: python tests/support/surface.py > FILE.json"""

import dataclasses
import importlib
import inspect
import json
from importlib.metadata import distribution

import param
import typer

import uqcore


def arguments(function):
    """Name, kind and whether it may be left out, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, each.default is not each.empty] for each in parameters]


def members(cls):
    """The public attributes that uqcore's own classes give it; a method has its arguments."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("uqcore")]
    names = {name for base in own for name in vars(base) if not name.startswith("_") or name == "__call__"}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")}
    found = {}
    for name in sorted(names):
        member = getattr(cls, name, None)
        found[name] = arguments(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return found


def public_names():
    """By `package.name` and `package.Class.member`, the arguments of what can be called, else None."""
    plugins = distribution("uqcore").entry_points.select(group="uqcore")
    packages = ["uqcore", "uqcore.testing", "uqcore_dashboards", *sorted(point.value for point in plugins)]
    found = {}
    for package in packages:
        module = importlib.import_module(package)
        for name in getattr(module, "__all__", ()):
            item = getattr(module, name)
            is_component = inspect.isclass(item) and issubclass(item, param.Parameterized)
            is_ours = (inspect.isclass(item) or inspect.isfunction(item)) and item.__module__.startswith("uqcore")
            found[f"{package}.{name}"] = arguments(item) if is_ours and not is_component else None
            if is_ours and inspect.isclass(item):
                inherited = members(item.__mro__[1]) if package != "uqcore" else {}
                found |= {
                    f"{package}.{name}.{key}": value for key, value in members(item).items() if key not in inherited
                }
    return found


def study_keys():
    """By `group.key`, each parameter's choices if it has a list of them, and whether it is required."""
    components = {"data": uqcore.Data}
    for group, classes in uqcore.registry().groups.items():
        components |= {f"{group}.{key}": cls for key, cls in sorted(classes.items())}
    return {
        key: {
            name: {
                "required": name in cls.required,
                "choices": list(kind.objects) if isinstance(kind, param.Selector) else None,
            }
            for name, kind in cls.parameters().items()
        }
        for key, cls in components.items()
    }


def flags():
    """By command, its options and the number of its positional arguments."""
    (script,) = distribution("uqcore").entry_points.select(group="console_scripts")
    program = typer.main.get_command(inspect.getmodule(script.load()).app)
    return {
        name: {
            "options": sorted(flag for each in command.params for flag in each.opts if flag.startswith("-")),
            "positional": sum(not each.opts[0].startswith("-") for each in command.params),
        }
        for name, command in {"": program, **program.commands}.items()
    }


if __name__ == "__main__":
    parts = {"names": public_names(), "study keys": study_keys(), "flags": flags()}
    lines = {
        title: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for title, part in parts.items()
    }
    print("{" + ",\n".join(f"{json.dumps(title)}: {{\n{text}\n}}" for title, text in lines.items()) + "}")
