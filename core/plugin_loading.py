"""Find and build plug-ins of every kind.

A plug-in is a class with one method. A *spec* stands for one: a registered name, the name of an
entry point, ``my_rules.py:MyRule``, ``module:Class``, a class or an instance. Loading a spec runs
its code, so a spec comes only from the command line or from Python, never from a case or a result.
"""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar

from tailrace.core.distinct_names import distinct
from tailrace.core.errors import InputError, suggest
from tailrace.core.plugin_errors import (
    NAME,
    PluginError,
    class_of,
    is_ours,
    name_of,
    plugin_errors,
    user_code_errors,
)
from tailrace.core.plugin_parameters import arguments, declared, plain
from tailrace.core.text_files import read_bytes, user_path

T = TypeVar("T")
Class = TypeVar("Class", bound=type)

_GIVEN = "_tailrace_arguments"  # the attribute that holds a plug-in's constructor arguments

LOADED_SOURCES: dict[str, bytes] = {}
"""The text of each ``FILE.py`` as it was when it was run, by the name of its module."""


class UnknownParameterError(InputError):
    """No plug-in in use takes the parameter `setting`."""

    setting = ""


class Registry(Generic[T]):
    """The plug-ins of one kind.

    Parameters
    ----------
    kind : str
        What messages call them, such as "deal rule".
    method : str
        The method that each must have.
    group : str
        The entry-point group through which other packages add theirs.
    """

    def __init__(self, kind: str, method: str, group: str) -> None:
        self.kind = kind
        self.method = method
        self.group = group
        self._classes: dict[str, type] = {}

    def register(self, name: str) -> Callable[[Class], Class]:
        """Return a class decorator that makes the plug-in known by this name."""

        def add(cls: Class) -> Class:
            known = self._classes.get(name, cls)
            if is_ours(known) and not is_ours(cls):
                raise PluginError(f"There is already a {self.kind} {name!r}. Choose another name.")
            setattr(cls, NAME, name)
            self._classes[name] = cls
            return cls

        return add

    def names(self) -> list[str]:
        """Return the registered names, then those that installed packages offer."""
        return list({**self._classes, **_entry_points(self.group)})

    def built_in(self) -> list[str]:
        """Return the names of the plug-ins that come with Tailrace."""
        return [name for name, cls in self._classes.items() if is_ours(cls)]

    def ideas(self) -> dict[str, str]:
        """Return the first line of each plug-in's docstring, or why it cannot be loaded."""
        ideas = {}
        for name in self.names():
            try:
                ideas[name] = (inspect.getdoc(find(name, self)[1]) or "").partition("\n")[0]
            except InputError as error:
                ideas[name] = str(error)
        return ideas

    def load(self, spec: str | type[T] | T, parameters: Mapping[str, Any] | None = None) -> T:
        """Return the plug-in that a spec stands for, built with these parameters."""
        return load_together([(self, spec)], parameters)[0]

    def accepts(self, plugin: object) -> bool:
        """Return whether a class or an instance has this kind's method."""
        return callable(getattr(plugin, self.method, None))

    def _named(self, name: str) -> Any:
        if name in self._classes:
            return self._classes[name]
        point = _entry_points(self.group)[name]
        with user_code_errors(f"The {self.kind} {name!r} ({point.value})"):
            found = point.load()
        with suppress(AttributeError, TypeError):
            setattr(found, NAME, name)
        return found


def find(spec: Any, *registries: Registry[Any]) -> tuple[Registry[Any], Any]:
    """Return the first of the registries that a spec belongs to, and its class or instance."""
    kinds = " or ".join(registry.kind for registry in registries)
    found = spec
    if isinstance(spec, str):
        naming = [registry for registry in registries if spec in registry.names()]
        if naming:
            registries = (naming[0],)
            found = naming[0]._named(spec)
        elif ":" in spec or spec.lower().endswith(".py"):
            found = _imported(spec, registries)
        else:
            known = [name for registry in registries for name in registry.names()]
            raise InputError(
                f"There is no {kinds} {spec!r}. {suggest(spec, known)} "
                "For one of your own, write FILE.py:CLASS."
            )
    for registry in registries:
        if registry.accepts(found):
            return registry, found
    methods = " or ".join(repr(registry.method) for registry in registries)
    label = spec if isinstance(spec, str) else getattr(spec, "__name__", type(spec).__name__)
    raise PluginError(f"{label} is not a {kinds}: write a class with the method {methods}.")


def load_together(
    wanted: Sequence[tuple[Registry[Any], Any]], parameters: Mapping[str, Any] | None = None
) -> list[Any]:
    """Build several plug-ins that share one set of parameters.

    Parameters
    ----------
    wanted : sequence of (Registry, spec)
        `find` makes such a pair for a spec that may be of several kinds.
    parameters : mapping, optional
        Values may be text. `share` goes to every plug-in that takes it, `fixed.share` only to the
        one called `fixed`, and `weights.Upper` sets one entry of a mapping. A name that none
        takes is refused. An instance is copied if a parameter changes it.
    """
    found = [find(spec, registry) for registry, spec in wanted]
    parameters = parameters or {}
    taken = [_own_settings(plugin, parameters) for _, plugin in found]
    for setting in parameters:
        if not any(setting in own for own in taken):
            raise _unknown_setting(setting, [plugin for _, plugin in found])
    built = []
    for (registry, plugin), own in zip(found, taken, strict=True):
        settings = {name: parameters[setting] for setting, name in own.items()}
        built.append(_build(registry, plugin, settings))
    return built


def labelled(plugins: Sequence[T]) -> dict[str, T]:
    """Return plug-ins by name. A second of one name is ``name (2)``."""
    return dict(zip(distinct(map(name_of, plugins)), plugins, strict=True))


def parameters_of(plugin: object) -> dict[str, Any]:
    """Return the values that a plug-in was built with, in a form that JSON can hold."""
    return plain(_arguments_of(plugin))


def self_description(plugin: object) -> dict[str, str]:
    """Return a plug-in's own `title` and the first line of its docstring, as far as it has them."""
    cls = class_of(plugin)
    idea = inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]
    if idea.startswith(f"{cls.__name__}("):  # a dataclass with no docstring gets its signature
        idea = ""
    words = {"title": vars(cls).get("title"), "idea": idea}
    return {key: text for key, text in words.items() if text and isinstance(text, str)}


@cache
def _entry_points(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda p: p.name)}


def _imported(spec: str, registries: Sequence[Registry[Any]]) -> Any:
    """Return what `FILE.py:CLASS` or `module:Class` names. The last colon divides them."""
    source, _, name = spec.rpartition(":")
    if spec.lower().endswith(".py"):  # a file with no class; any colon is part of its path
        source, name = spec, ""
    if source.lower().endswith(".py"):
        module = _run_file(user_path(source))
    elif Path(f"{source}.py").is_file() and source not in sys.modules:
        module = _run_file(Path(f"{source}.py"))
    elif all(part.isidentifier() for part in source.split(".")):
        with user_code_errors(f"Importing {source!r}"):
            module = importlib.import_module(source)
    else:
        raise InputError(f"{spec}: write FILE.py:CLASS, or MODULE:CLASS.")
    if hasattr(module, name):
        return getattr(module, name)
    fitting = [
        key
        for key, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__
        and any(registry.accepts(value) for registry in registries)
    ]
    methods = " or ".join(repr(registry.method) for registry in registries)
    advice = suggest(name, fitting) if fitting else f"None there has the method {methods}."
    fault = f"there is no class {name!r}" if name else f"name a class, as in {source}:CLASS"
    raise InputError(f"{source}: {fault}. {advice}")


def _run_file(path: Path) -> ModuleType:
    return _run_source(read_bytes(path), path.resolve())


@cache
def _run_source(source: bytes, path: Path) -> ModuleType:
    """Run a file once. It is left out of `sys.modules`, so cloudpickle sends its classes whole."""
    module = ModuleType(f"_tailrace_plugin_{path.stem}_{sha256(source).hexdigest()[:16]}")
    LOADED_SOURCES[module.__name__] = source
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # as for a script, its neighbours can be imported
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with user_code_errors(f"Loading {path.name}", file=path):
            exec(compile(source, str(path), "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


def _own_settings(plugin: object, parameters: Mapping[str, Any]) -> dict[str, str]:
    """Map each setting that a plug-in takes to its name there. Those addressed to it come last."""
    known = declared(class_of(plugin))
    prefix = f"{name_of(plugin)}."
    own = {}
    for setting in sorted(parameters, key=lambda setting: setting.startswith(prefix)):
        name = setting.removeprefix(prefix)
        if name.partition(".")[0] in known:
            own[setting] = name
    return own


def _unknown_setting(setting: str, plugins: Sequence[object]) -> InputError:
    first, _, rest = setting.partition(".")
    addressed = [plugin for plugin in plugins if name_of(plugin) == first]
    if rest and addressed:
        plugins = addressed
        first = rest.partition(".")[0]
    known = [name for plugin in plugins for name in declared(class_of(plugin))]
    names = ", ".join(dict.fromkeys(map(name_of, plugins)))
    advice = suggest(first, known) if known else "There is none to set."
    error = UnknownParameterError(f"There is no parameter {first!r} in {names or 'use'}. {advice}")
    error.setting = setting
    return error


def _arguments_of(plugin: object) -> dict[str, Any]:
    given = getattr(plugin, _GIVEN, {})
    values = {}
    for name, parameter in declared(class_of(plugin)).items():
        value = getattr(plugin, name, parameter.empty)
        if value is parameter.empty or inspect.ismethod(value):
            value = given.get(name, parameter.default)
        if value is not parameter.empty:
            values[name] = {} if repr(value) == "<factory>" else value
    return values


def _build(registry: Registry[T], plugin: Any, settings: dict[str, Any]) -> T:
    if not isinstance(plugin, type):
        if not settings:
            return plugin
        settings = _arguments_of(plugin) | settings
    cls = class_of(plugin)
    try:
        given = arguments(cls, settings)
        with plugin_errors(cls):
            built = cls(**given)
    except PluginError:
        raise
    except (InputError, ValueError) as error:
        raise InputError(f"The {registry.kind} {name_of(plugin)!r}: {error}") from None
    with suppress(AttributeError):  # a class with slots has no room for it
        object.__setattr__(built, _GIVEN, given)
    return built
