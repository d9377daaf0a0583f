"""A surveyed loop's card, and settings in the terms of its control system."""

import math
from typing import Any

import numpy as np

from plantloop.blocks.pid import Pid
from plantloop.core.errors import SettingsError
from plantloop.core.numbers import per, show
from plantloop.core.values import Floats
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.loop_conditions import check_range
from plantloop.design.pid.one_loop import at_scan_time
from plantloop.design.pid.vendor_export import SHOWN_DIGITS, Export
from plantloop.design.pid.vendor_table import FORMS
from plantloop.surveying.row import LoopRow
from plantloop.surveying.tag_names import kind_of, without_block
from plantloop.surveying.worklist.entries import AdvisedSettings, Ends

_PERCENT = (0.0, 100.0)
# Outputs run a few percent past their range. One with no unit that stays below the last is more likely a fraction.
_PERCENT_REACH = (-7.0, 107.0)
_LARGEST_FRACTION = 1.5
# A record does not fix settings more closely than this.
_RECOVERED_DIGITS = 3
# A control system whose ranges and steps move a setting by more than this share cannot take what was judged.
_MOST_ROUNDING = 0.1


def is_in_percent(op: Floats, unit: str) -> bool:
    if unit:
        return unit == "%"
    known = op[np.isfinite(op)]
    low, high = _PERCENT_REACH
    return bool(known.size and low <= known.min() and _LARGEST_FRACTION < known.max() <= high)


def range_doubts(row: LoopRow) -> dict[str, str]:
    """Why the tag list's range of the "pv" or the "op" does not suit the record. A gain scaled by it would be wrong."""
    if row.sketch is None:
        return {}
    _, pv, _, op = row.sketch
    facts = row.facts
    doubts = {}
    for part, values, ends, unit in (
        ("pv", pv, facts.pv_range, facts.pv_unit),
        ("op", op, facts.op_range, facts.op_unit),
    ):
        known = values[np.isfinite(values)]
        if not (ends and known.size):
            continue
        signal, logged = part.upper(), row.units.get(part, "")
        if unit and logged and _plain(unit) != _plain(logged):
            doubts[part] = f"its {signal} is logged in {logged}, but the tag list has it in {unit}"
        elif not check_range(signal, known, *ends, warnings=[]):
            seen = f"{show(known.min())} to {show(known.max())}"
            doubts[part] = f"its {signal} runs from {seen}, but the tag list gives {show(ends[0])} to {show(ends[1])}"
    return doubts


def _plain(unit: str) -> str:
    """The same for m³/h and M3/HR, and for °C and deg C."""
    letters = "".join(filter(str.isalnum, unit.casefold().replace("³", "3").replace("%", "pct")))
    return letters.replace("deg", "").replace("percent", "pct").replace("hr", "h").replace("barg", "bar")


def card_of_row(row: LoopRow) -> LoopCard:
    """From the tag list and the record, without any settings."""
    facts = row.facts
    name = without_block(row.own_name or row.name)
    kind = kind_of(name) or kind_of(row.tags.get("pv", ""))
    fields: dict[str, Any] = {"tag": name, "service": facts.service, "form": facts.form, "scan_time": facts.scan_time}
    fields["kind"] = kind if kind and kind != "analyser" else "other"
    doubts = range_doubts(row)
    units = {"pv": facts.pv_unit, "op": facts.op_unit} | row.units
    if not (units["op"] or facts.op_range) and row.sketch is not None:
        *_, op = row.sketch
        units["op"] = "%" if is_in_percent(op, "") else ""
    for part, listed in (("pv", facts.pv_range), ("op", facts.op_range)):
        fields[f"{part}_unit"] = units[part]
        ends: Ends | None = listed or (_PERCENT if units[part] == "%" else None)
        if part == "op" and ends and units[part] == "%" and is_in_percent(np.array(ends), ""):
            # Such as 5 to 95 %: those are the output's limits, and the gain is still scaled by 100 %.
            ends = _PERCENT
        if ends and part not in doubts:
            fields[f"{part}_low"], fields[f"{part}_high"] = ends
    return LoopCard(**fields)


def running_settings(row: LoopRow) -> Pid | None:
    return at_scan_time(row.running, row.facts.scan_time) if row.running else None


def side_by_side(row: LoopRow, new: Pid) -> AdvisedSettings:
    """In the form of the loop's control system; or if that cannot be done, in the standard one, with the reason."""
    card = card_of_row(row)
    current = running_settings(row)
    remark = ""
    if card.form:
        try:
            return _in_the_form_of(card, current, new, "")
        except SettingsError as error:
            remark = f"They are not in the terms of {FORMS[card.form]}. {error}"
    return _in_the_form_of(card.replace(form=None), current, new, remark)


def _in_the_form_of(card: LoopCard, current: Pid | None, new: Pid, remark: str) -> AdvisedSettings:
    if card.lacking_range():
        raise SettingsError("That scales its gain by the PV's and the OP's ranges, which the tag list must give.")
    target = card.target()
    proposed = target.export(new, SHOWN_DIGITS)
    pairs = ((proposed.pid.kc, new.kc), (proposed.pid.ti or math.inf, new.ti or math.inf))
    if not all(math.isclose(typed, wanted, rel_tol=_MOST_ROUNDING) for typed, wanted in pairs):
        raise SettingsError("Its ranges and steps cannot hold them, so tune the loop from its card.")
    old: Export | None = target.export(current, _RECOVERED_DIGITS) if current else None
    before = old.texts if old else {}
    if card.form:
        title, scaling = proposed.title, proposed.scaling
    else:
        unit = per(card.op_unit, card.pv_unit) or "the output's units per unit of the measurement"
        title, scaling = "the standard form", f"Kc is in {unit}, not in percent of span."
    recovery = "The record does not show the current settings."
    if old:
        recovery = "The current settings were recovered from the record: check that the control system shows the like."
    unconfirmed = (notice for notice in proposed.notices if notice.code in ("form-unconfirmed", "scan-time-needed"))
    return AdvisedSettings(
        form=card.form or "",
        title=title,
        current=old.as_typed() if old else {},
        new=proposed.as_typed(),
        lines=tuple((name, before.get(name, "–"), text) for name, text in proposed.texts.items()),
        note=" ".join(filter(None, (scaling, remark, recovery, *unconfirmed))),
    )
