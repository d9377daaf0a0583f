"""Gives a public function the settings of its method as keywords, so that each is declared only once.

`packaging/make_stub.py` writes the same signatures and docstrings out for editors and type checkers.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from inspect import Parameter, Signature
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from plantloop.core.arguments import check_plain, is_data_frame
from plantloop.core.errors import KeywordError, SettingsError
from plantloop.core.settings import Setting, Settings, Unit

Function = TypeVar("Function", bound=Callable[..., Any])
# Settings by the heading that they get in a docstring.
Groups = Mapping[str, type[Settings]]

_UNITS: dict[Unit, str] = {
    "time": "In seconds.",
    "input": "In the input's unit.",
    "output": "In the output's unit.",
    "gain": "In the input's unit per unit of the output.",
}
_EXAMPLE_HEADING = "\n\nExample:"
_WIDTH = 112


def public(
    settings: type[Settings] | Groups | None = None,
    without: Collection[str] = (),
    clearer: Mapping[str, str] = {},
    tables: Collection[str] = (),
) -> Callable[[Function], Function]:
    """Show the fields of `settings` in place of the function's `**settings`, and refuse any other keyword.

    A field that is also an argument of the function is only described. Those in `without` are not offered.
    The function receives only the settings that its caller gave.
    `clearer` gives a second name to each setting whose own name means something else in another function.
    The settings in `tables` also take a DataFrame.
    """
    groups = {"Settings": settings} if isinstance(settings, type) else settings or {}

    def decorate(function: Function) -> Function:
        declared = inspect.signature(function)
        offered = _with_settings(declared, groups, without) if groups else declared
        synonyms = [offered.parameters[name].replace(name=synonym) for name, synonym in clearer.items()]
        offered = offered.replace(parameters=[*offered.parameters.values(), *synonyms])
        # Their own validators would turn any object into text.
        typed = {name for name, parameter in offered.parameters.items() if parameter.annotation == "Typed"}

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            _check_keywords(offered, keywords)
            as_given: dict[str | None, str] = {}
            for name, synonym in clearer.items():
                if synonym in keywords:
                    if name in keywords:
                        raise SettingsError(
                            f"`{synonym}` and `{name}` are the same setting, so only one must be given."
                        )
                    keywords[name] = keywords.pop(synonym)
                    as_given[name] = synonym
            for name in typed & keywords.keys():
                if not (name in tables and is_data_frame(keywords[name])):
                    check_plain(keywords[name], name)
            try:
                declared.bind(*arguments, **keywords)
            except TypeError as error:
                raise SettingsError(f"{function.__name__}: {error}.") from None
            try:
                return function(*arguments, **keywords)
            except SettingsError as error:
                # The message has the setting's title, which need not resemble its keyword.
                if error.setting in offered.parameters or error.setting in keywords:
                    raise KeywordError(as_given.get(error.setting, error.setting), str(error)) from None
                raise

        vars(checked)["__signature__"] = offered
        checked.__doc__ = _with_descriptions(inspect.getdoc(function) or "", groups, without, clearer)
        return cast(Function, checked)

    return decorate


def _check_keywords(signature: Signature, keywords: Collection[str]) -> None:
    kinds = {name: parameter.kind for name, parameter in signature.parameters.items()}
    if Parameter.VAR_KEYWORD in kinds.values():
        return
    known = [name for name, kind in kinds.items() if kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)]
    for name in keywords:
        if name not in known:
            raise SettingsError(f"There is no setting '{name}'. The settings are: {', '.join(known)}.")


def _with_settings(declared: Signature, groups: Groups, without: Collection[str]) -> Signature:
    arguments = [parameter for parameter in declared.parameters.values() if parameter.kind != Parameter.VAR_KEYWORD]
    fields: dict[str, list[FieldInfo]] = {}
    for settings in groups.values():
        for name, field in settings.model_fields.items():
            if name not in without and name not in declared.parameters:
                fields.setdefault(name, []).append(field)
    keywords = [_keyword(name, namesakes) for name, namesakes in fields.items()]
    return declared.replace(parameters=[*arguments, *keywords])


def _keyword(name: str, namesakes: list[FieldInfo]) -> Parameter:
    """Its default is shown as `...` where it depends on the group, or where its group requires a value."""
    first = namesakes[0]
    has_one_default = all(not field.is_required() and field.default == first.default for field in namesakes)
    types = dict.fromkeys(part for field in namesakes for part in _accepted_type(field).split(" | "))
    annotation = " | ".join(sorted(types, key=lambda part: part == "None"))
    default = first.default if has_one_default else ...
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _accepted_type(field: FieldInfo) -> str:
    """What a caller may give, as source text. It can be more than the type that is stored."""
    is_converted = any(isinstance(rule, BeforeValidator) for rule in field.metadata)
    if get_origin(field.annotation) is tuple:
        return "Names" if get_args(field.annotation)[0] is str else "Numbers"
    return "Typed" if is_converted else _source_of(field.annotation)


def _source_of(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _source_of(parts[0])
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, parts))}]"
    if origin in (Union, UnionType):
        return " | ".join(map(_source_of, parts))
    return "None" if annotation is NoneType else str(annotation.__name__)


def _with_descriptions(docstring: str, groups: Groups, without: Collection[str], clearer: Mapping[str, str]) -> str:
    """The docstring with a section for each group before its example. What two groups share is described once."""
    text, heading, example = docstring.partition(_EXAMPLE_HEADING)
    said: set[str] = set()
    for title, settings in groups.items():
        described = [_description(setting, settings) for setting in settings.describe() if setting.name not in without]
        if fresh := [entry for entry in described if entry not in said]:
            text += f"\n\n{title}:\n" + "\n".join(fresh)
        said.update(described)
    if clearer:
        text += "\n\nClearer names:\n" + "\n".join(f"    {new}: The same as {name}." for name, new in clearer.items())
    return text + heading + example


def _description(setting: Setting, settings: type[Settings]) -> str:
    sentences = [f"{setting.name}: {setting.title}.", setting.help]
    if setting.unit:
        sentences.append(_UNITS[setting.unit])
    if setting.choices:
        sentences.append(f"One of {', '.join(map(repr, setting.choices))}.")
    for other, values in setting.needs.items():
        allowed = values if isinstance(values, tuple) else (values,)
        sentences.append(f"Only where {other} is {' or '.join(map(repr, allowed))}.")
    is_blank = setting.default in (None, "", ())
    if not is_blank:
        sentences.append(f"Default: {setting.default!r}.")
    elif setting.blank and not settings.model_fields[setting.name].is_required():
        sentences.append(f"Default: {setting.blank}.")
    return textwrap.fill(
        " ".join(sentences), _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False
    )
