"""A refusal that offers answers, for a file that can be read in several ways."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Answer:
    """One way to read the file, and the import settings that choose it."""

    text: str
    settings: Mapping[str, str]

    @property
    def keywords(self) -> str:
        return ", ".join(f"`{name}={value!r}`" for name, value in self.settings.items())


class Question(str):
    """The message of a `DataError`. As a text it lists each answer with its keywords; the window shows them as buttons.

    It is a string, so that it travels wherever the message of a failed step does.
    """

    summary: str
    answers: tuple[Answer, ...]

    def __new__(cls, summary: str, answers: Sequence[Answer]) -> Self:
        width = max(len(answer.text) for answer in answers)
        lines = [
            f"{summary} Say which is right:",
            *(f"  {answer.text:{width}}  {answer.keywords}" for answer in answers),
        ]
        question = super().__new__(cls, "\n".join(lines))
        question.summary = summary
        question.answers = tuple(answers)
        return question

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.summary, self.answers)

    def __str__(self) -> Self:
        """So `str(error)` keeps the answers."""
        return self
