"""The tags of a controller's settings, and what they hold now."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.presentation import Presentation, Table
from plantloop.core.result import Result
from plantloop.core.settings import Settings, setting
from plantloop.core.values import Value
from plantloop.design.pid.vendor_export import Entry
from plantloop.design.pid.vendor_table import FORMS, Form, Parameter, form_named
from plantloop.live.links.link import Link, LinkError, Reading, Storage
from plantloop.live.safety import word_order

KEYS = ("p", "i", "d", "filter", "b")
_MILLISECONDS = 1000.0
# No controller has a setting smaller than this but for 0. A float with its words swapped mostly is.
_SMALLEST_SETTING = 1e-12
# The size that a setting is expected to have, for judging the order of its words.
_USUAL_SIZE = 1.0


class TuningTags(Settings):
    form: str | None = setting(
        None,
        "Control system",
        "It says what the settings mean, and so in which order they are safely written.",
        choices=FORMS,
        blank="Not known",
    )
    p_tag: str = setting("", "Proportional setting's tag", "The gain, or the band.", blank="None")
    i_tag: str = setting("", "Integral setting's tag", "The integral time, or its rate.", blank="None")
    d_tag: str = setting("", "Derivative setting's tag", "The derivative time, or its gain.", blank="None")
    filter_tag: str = setting("", "Filter setting's tag", "Of the derivative's filter.", blank="None")
    b_tag: str = setting("", "Set-point weight's tag", "Where the controller has one.", blank="None")

    @property
    def tags(self) -> dict[str, str]:
        """Those that are given, by their `KEYS`."""
        return {key: tag for key in KEYS if (tag := getattr(self, f"{key}_tag").strip())}

    @classmethod
    def titles(cls, values: Mapping[str, Any]) -> dict[str, str]:
        terms = terms_of(form_named(values["form"])) if values.get("form") in FORMS else {}
        return {f"{key}_tag": f"Tag of {term.name}" for key, term in terms.items()}


def terms_of(form: Form) -> dict[str, Parameter]:
    """The numbers of a form that can have a tag."""
    return form.terms | ({"b": Parameter(name=form.b, range=(0.0, 1.0))} if form.b else {})


class TuningTag(Value):
    """Where one setting is kept. The tag holds `counts` for each `unit`, which is 1 but for a PLC's type TIME."""

    key: str
    name: str
    unit: str
    tag: str
    counts: float = 1.0

    @classmethod
    def of(cls, key: str, tag: str, term: Parameter, store: Storage) -> Self:
        """A TIME is held in milliseconds, unless the tag's own scale says otherwise."""
        counts = _MILLISECONDS if term.unit == "TIME" and store.scale == 1 else 1.0
        return cls(key=key, name=term.name, unit="%" if term.unit == "band" else term.unit, tag=tag, counts=counts)

    def value_of(self, reading: Reading, store: Storage) -> float:
        """NaN if it is bad. A float32 that was typed as 2.3 is 2.3 again, and not 2.2999999523."""
        value = reading.number
        if store.kind == "float32" and (store.scale, store.offset) == (1, 0):
            value = float(str(np.float32(value)))
        return value / self.counts

    def text(self, value: float) -> str:
        if self.unit == "TIME" and math.isfinite(value):
            return Entry(name=self.name, value=value, unit=self.unit).text
        return show(value, self.unit, 7)


class RunningSettings(Result):
    """`values` are by the `KEYS`, as the control system shows them."""

    title = "Running settings"

    address: str
    form: str | None
    tags: tuple[TuningTag, ...]
    values: dict[str, float]

    def figures(self) -> dict[str, float]:
        return dict(self.values)

    @property
    def in_words(self) -> str:
        return ", ".join(f"{tag.name} {tag.text(self.values[tag.key])}" for tag in self.tags)

    def present(self, time: TimeUnit) -> Presentation:
        rows = tuple((tag.name, tag.tag, tag.text(self.values[tag.key])) for tag in self.tags)
        table = Table(self.title, ("Setting", "Tag", "Value"), rows)
        return Presentation(f"The controller at {self.address} runs with {self.in_words}.", "good", tables=(table,))


def read_running(link: Link, tuning: TuningTags) -> RunningSettings:
    """Only reads."""
    if not tuning.tags:
        raise SettingsError("Give the tags of the controller's settings.")
    terms = {key: Parameter(name=key.capitalize()) for key in KEYS}
    if tuning.form:
        terms = terms_of(form_named(tuning.form))
    if lacking := tuning.tags.keys() - terms.keys():
        raise SettingsError(f"{FORMS[tuning.form or '']} has no setting '{min(lacking)}', so it takes no tag for it.")
    tags = tuple(TuningTag.of(key, tag, terms[key], link.storage(tag)) for key, tag in tuning.tags.items())
    values = {}
    for tag, reading in zip(tags, link.read([tag.tag for tag in tags]), strict=True):
        values[tag.key] = value = tag.value_of(reading, link.storage(tag.tag))
        if math.isnan(value):
            raise LinkError(f"{tag.tag} ({tag.name}) has no good value: {reading.flaw}. Nothing was written.")
        _check_plausible(link, tag, value)
    notices = (*link.warnings, *(notice for tag in tags for notice in link.tag_notices(tag.tag)))
    return RunningSettings(address=link.address, form=tuning.form, tags=tags, values=values, warnings=notices)


def _check_plausible(link: Link, tag: TuningTag, value: float) -> None:
    """Reading a write back cannot reveal a wrong word order, since the same mistake is made both ways."""
    weighing = word_order.weigh(link, tag.tag, _USUAL_SIZE, None)
    if weighing and weighing.is_wrong and abs(weighing.rival_value) > _SMALLEST_SETTING:
        raise LinkError(
            f"{tag.tag} ({tag.name}) reads {show(weighing.orders.value)}, but in another word order it reads "
            f"{show(weighing.rival_value)}, which is far more plausible. Compare with the operator's screen, and use "
            f"{weighing.rival} if that is right. Nothing was written."
        )
    if 0 < abs(value) < _SMALLEST_SETTING:
        raise LinkError(f"{tag.tag} reads {show(value)}, so its type or its address is wrong. Nothing was written.")
