"""The JSON schema of `project.json`, from the same declarations that read the file."""

from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema

from plantloop.core.notices import Grade, Level
from plantloop.core.numbers import SECONDS_IN
from plantloop.methods import METHODS, Method
from plantloop.project.storage import FORMAT, FORMAT_VERSION

# These tell the window how to show a setting, and mean nothing to a validator.
_SHOWN_ONLY = ("unit", "advanced", "blank", "choices", "editor", "slider", "needs")
_ID = {"type": "string", "minLength": 1}


class _Lenient(GenerateJsonSchema):
    """A setting that has no schema of its own, such as a list of complex poles, is left to the program to check."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}


def project_schema() -> dict[str, Any]:
    """With the inputs and settings of every registered method."""
    schema = outline_schema()
    step = schema["properties"]["steps"]["items"]
    step["properties"]["method"] = {"enum": list(METHODS)}
    step["allOf"] = [
        {"if": {"properties": {"method": {"const": name}}}, "then": {"$ref": f"#/$defs/{name}"}} for name in METHODS
    ]
    schema["$defs"] = {name: _of_method(name, method) for name, method in METHODS.items()}
    return schema


def outline_schema() -> dict[str, Any]:
    """What holds whatever the methods are. The manual has a copy."""
    notice = {
        "type": "object",
        "properties": {"code": _ID, "level": {"enum": list(get_args(Level))}, "text": {"type": "string"}},
        "required": ["code", "level", "text"],
        "additionalProperties": False,
    }
    result = {
        "description": "Written by Plantloop. An array in it is {'$array': 'arrays/NAME.npy'}.",
        "type": ["object", "null"],
        "properties": {
            "recipe": {"type": ["string", "null"]},
            "stamp": {"type": ["string", "null"]},
            "source": {"type": ["object", "null"]},
            "figures": {
                "description": "The main numbers by name, with times in seconds. One that is not finite is text.",
                "type": "object",
                "additionalProperties": {"anyOf": [{"type": "number"}, {"enum": ["inf", "-inf", "nan"]}]},
            },
            "notices": {"type": "array", "items": notice},
            "grade": {"enum": [*get_args(Grade), None]},
            "product": {"description": "What later steps receive.", "type": ["object", "null"]},
            "value": {
                "description": "The evidence. {'$product': NAME} stands for that field of the product, or all of it.",
                "type": "object",
            },
        },
        "required": ["value"],
        "additionalProperties": False,
    }
    step = {
        "type": "object",
        "properties": {
            "id": _ID,
            "name": {"type": "string"},
            "method": _ID,
            "settings": {"type": "object"},
            "inputs": {"type": "object"},
            "result": result,
        },
        "required": ["id", "name", "method"],
        "additionalProperties": False,
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Plantloop project",
        "type": "object",
        "properties": {
            "format": {"const": FORMAT},
            "version": {"type": "integer", "minimum": 1, "maximum": FORMAT_VERSION},
            "name": {"type": "string"},
            "notes": {"type": "string"},
            "time_unit": {"enum": list(SECONDS_IN)},
            "steps": {"type": "array", "items": step},
        },
        "required": ["format", "version", "steps"],
        "additionalProperties": False,
    }


def _of_method(key: str, method: Method) -> dict[str, Any]:
    of_rows = f"#/$defs/{key}/$defs/{{model}}"
    declared = method.settings_type.model_json_schema(ref_template=of_rows, schema_generator=_Lenient)
    settings = {"properties": declared.get("properties", {}), "additionalProperties": False}
    for setting in settings["properties"].values():
        if setting.get("unit") == "time":
            setting["description"] += " In seconds."
        for hint in _SHOWN_ONLY:
            setting.pop(hint, None)
    ports = {
        port.name: {
            "title": f"{port.title}: the id of {'each' if port.many else 'a'} {port.kind} step",
            "anyOf": [_ID, {"type": "array", "items": _ID} | ({} if port.many else {"maxItems": 1})],
        }
        for port in method.ports
    }
    needed = {"settings": declared.get("required", []), "inputs": [p.name for p in method.ports if not p.optional]}
    parts = {"settings": settings, "inputs": {"properties": ports, "additionalProperties": False}}
    return {
        "title": method.title,
        "properties": {name: part | {"required": needed[name]} for name, part in parts.items()},
        "required": [name for name in parts if needed[name]],
        "$defs": declared.get("$defs", {}),
    }
