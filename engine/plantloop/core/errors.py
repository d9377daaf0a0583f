"""The one family of exceptions for faults in the user's input. Anything else that is raised is a bug."""

import re

# A setting as a message names it, such as `sample_time`, `time='none'` or `missing_value=-999`.
KEYWORD = re.compile(r"""`(?P<name>\w+)(?:=(?P<quote>['"]?)(?P<value>[^`]*)(?P=quote))?`""")


class PlantloopError(ValueError):
    """The input cannot be used. The message names the cause, the place and what to do."""


class DataError(PlantloopError):
    """A data file cannot be read, or its record cannot support what was asked of it."""


class ModelError(PlantloopError):
    """A model is malformed, or the method cannot work on it."""


class SettingsError(PlantloopError):
    """A setting is unknown, or its value is not allowed. `setting` is its name, where the message has its title."""

    def __init__(self, *args: object, setting: str = "") -> None:
        super().__init__(*args)
        self.setting = setting


class KeywordError(SettingsError):
    """A setting's fault as a Python program hears of it: by its keyword, and then the `reason`."""

    def __init__(self, keyword: str, reason: str) -> None:
        super().__init__(keyword, reason)
        self.keyword = keyword
        self.reason = reason

    def __str__(self) -> str:
        return f"`{self.keyword}`: {self.reason}"


class FileError(PlantloopError):
    """A file cannot be opened or written."""


class ProjectError(PlantloopError):
    """A project is damaged, too new, or asked for an edit that would break it."""


class LimitError(PlantloopError):
    """The input is past one of the limits in `plantloop.core.limits`."""


class Cancelled(Exception):
    """The user stopped the job."""
