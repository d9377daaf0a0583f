"""From a loop's findings to the one thing to do next."""

import math
from collections.abc import Iterable

from plantloop.core.numbers import show
from plantloop.data.pace import span_in_words
from plantloop.surveying.row import Diagnosis, LoopRow
from plantloop.surveying.worklist.cards import card_of_row, running_settings, side_by_side
from plantloop.surveying.worklist.entries import Action, AdvisedSettings, BumpTest, Detuning

# No tuning cures these, so they come before any other finding.
_OF_THE_VALVE = ("stiction", "backlash")
_WORK_ORDERS: dict[str, tuple[str, str]] = {
    "stiction": (
        "Repair the valve",
        "Have the valve's packing, actuator and positioner checked for friction. Leave the tuning until then.",
    ),
    "backlash": (
        "Repair the valve",
        "Have the valve's linkage and the positioner's feedback checked for play. Leave the tuning until then.",
    ),
    "frozen": (
        "Check the instrument",
        "Have the transmitter, its impulse lines and its wiring checked.",
    ),
    "limits": (
        "Check the valve's capacity",
        "Have the valve's size, its bypass, its supply and the output's limits checked. No tuning helps at a limit.",
    ),
    "undersized": ("Check the valve's size", "Have the valve checked for a blockage, and for a larger trim."),
    "oversized": ("Check the valve's size", "Have the valve checked for an open bypass, and for a smaller trim."),
    "noisy": (
        "Check the instrument",
        "Have the transmitter checked for noise. If it is sound, filter the measurement, or lower the gain.",
    ),
}
_ASK_FIRST = {
    "manual": "Ask the operators why it is left in manual.",
    "interventions": "Ask the operators why they step in.",
}
_IF_IT_GOES_ON = "If the cycle goes on, put the old settings back: it then comes from the valve or from elsewhere."
# Settings allow for a scan of one fitted row, and hardly feel one that is up to this many times as long.
_SLOWER_SCAN = 1.2
# A loop in manual for so many periods shows whether a cycle is its own.
_PERIODS_IN_MANUAL = 3


def with_actions(rows: Iterable[LoopRow]) -> list[LoopRow]:
    """A row that has its action keeps it."""
    return [row if row.action.text else row.replace(action=_action_for(row)) for row in rows]


def _action_for(row: LoopRow) -> Action:
    """That of its gravest finding which something can be done about."""
    if row.error:
        return Action(title="Check the export", text="It could not be read or judged, so check its export.")
    if _is_an_earlier_record(row):
        text = f"This is another record of the same loop: see {row.cycle_source}."
        return Action(title=f"See {row.cycle_source}", text=text, source=row.cycle_source)
    findings = sorted(row.findings, key=lambda finding: finding not in _OF_THE_VALVE)
    if "oscillating" in findings:
        # A cycle drives the output to its limits, and makes any settings look poor.
        findings.sort(key=lambda finding: finding in ("limits", "noisy"))
        findings = [finding for finding in findings if finding != "retune"]
    actions = [_for_finding(row, finding) for finding in findings]
    if row.verdict and row.verdict.is_suspect and not row.is_following:
        actions.append(_valve_test(row))
    if actions:
        return next((action for action in actions if action.kind != "none"), actions[0])
    if row.is_judged:
        return Action(title="Nothing", text="Nothing needs doing.")
    return Action(title="Nothing", text="Nothing can be advised until the loop has been in control for longer.")


def _is_an_earlier_record(row: LoopRow) -> bool:
    return row.is_following and row.cycle_source.startswith(f"{row.own_name} (")


def _for_finding(row: LoopRow, finding: Diagnosis) -> Action:
    if finding in _WORK_ORDERS:
        title, text = _WORK_ORDERS[finding]
        if finding in _OF_THE_VALVE and row.verdict and row.verdict.test:
            text += f" To confirm it first: {row.verdict.test}"
        return Action(kind="work-order", title=title, text=text)
    if finding == "oscillating":
        return _for_cycle(row)
    action = _retuning(row) or _bump_test(row)
    if finding == "sluggish" and action.kind == "bump-test" and row.verdict and row.verdict.test:
        # A valve that ignores small moves looks like slow tuning.
        return action.replace(text=f"First test the valve. {row.verdict.test} Then test the loop. {action.text}")
    return action.replace(text=f"{_ASK_FIRST[finding]} {action.text}") if finding in _ASK_FIRST else action


def _for_cycle(row: LoopRow) -> Action:
    period = span_in_words(row.figures["period"])
    if row.is_following:
        text = f"Leave this loop as it is. Its cycle seems to be that of {row.cycle_source}, so start there."
        if row.figures.get("repeated_record"):
            text = f"It seems to be an earlier record of the same loop as {row.cycle_source}, so work from that one."
        return Action(title=f"See {row.cycle_source}", text=text, source=row.cycle_source)
    cause = row.verdict.cause if row.verdict else "unknown"
    if cause == "setpoint" or row.figures.get("setpoint_oscillating"):
        return Action(title="See its master", text="Leave this loop as it is, and look at what moves its set point.")
    if cause == "elsewhere":
        text = f"Leave this loop as it is, and look upstream for something that repeats every {period}."
        return Action(title="Look upstream", text=text)
    if cause == "tuning" and (action := _retuning(row) or _detuning(row)):
        return action
    is_suspect = bool(row.verdict and row.verdict.is_suspect)
    if "retune" in row.findings and not is_suspect and (action := _retuning(row)):
        return action.replace(text=f"{action.text} {_IF_IT_GOES_ON}")
    return _valve_test(row)


def _retuning(row: LoopRow) -> Action | None:
    if not row.proposal:
        return None
    settings = side_by_side(row, row.proposal.pid)
    text = _in_words(settings)
    if (row.facts.scan_time or 0.0) > _SLOWER_SCAN * row.proposal.scan_time:
        text += " They assume a quicker scan than the tag list gives, so judge them on the loop's card first."
    return Action(kind="retune", title="New settings", text=text, settings=settings)


def _detuning(row: LoopRow) -> Action | None:
    if not (factors := row.detuning):
        return None
    text = f"To stop the cycle, {_factors_in_words(factors)}."
    settings = None
    if current := running_settings(row):
        kc, ti = current.kc * factors.gain_factor, current.ti and current.ti * factors.integral_time_factor
        settings = side_by_side(row, current.replace(kc=kc, ti=ti))
        text += f" {_in_words(settings)}"
    else:
        text += " A proportional band goes the other way, and so does an integral setting that is a gain or in repeats."
    text += f" {_IF_IT_GOES_ON}"
    return Action(kind="detune", title="Detune", text=text, settings=settings, detuning=factors)


def _factors_in_words(factors: Detuning) -> str:
    terms = (("gain", factors.gain_factor), ("integral time", factors.integral_time_factor))
    return "multiply " + " and ".join(f"the {name} by {factor:g}" for name, factor in terms if factor != 1)


def _in_words(settings: AdvisedSettings) -> str:
    """P and I, and whatever else changes."""
    gain, integral, *others = settings.lines
    lines = [gain, integral, *((name, current, new) for name, current, new in others if current != new)]
    form = settings.title if settings.form else "standard form, in the signals' units"
    if settings.current:
        changes = ", ".join(f"{name} from {current} to {new}" for name, current, new in lines)
        return f"Change {changes} ({form}). Check first that the control system shows about those current ones."
    changes = ", ".join(f"{name} to {new}" for name, _, new in lines)
    return f"Set {changes} ({form})."


def _bump_test(row: LoopRow) -> Action:
    if not (test := row.bump_test):
        text = (
            "Step the OP in manual by a few percent and back, until the PV settles each time, and survey that record."
        )
        return Action(kind="bump-test", title="Bump test", text=text)
    hold = span_in_words(test.hold)
    if test.signal == "op":
        size = show(test.size, card_of_row(row).op_unit)
        text = f"In manual, step the OP by {size}, hold it for {hold}, step back and hold as long. Do that twice."
        text += " Step back sooner if the PV nears a limit."
    else:
        size = show(test.size, card_of_row(row).pv_unit)
        text = f"Move the set point by {size}, hold it for {hold}, move it back and hold as long. Do that twice."
    text += f" That takes {span_in_words(4 * test.hold)}. A survey of that record then gives settings."
    return Action(kind="bump-test", title="Bump test", text=text, test=test)


def _valve_test(row: LoopRow) -> Action:
    """For a cycle of unknown cause, and for a valve that is only suspected."""
    verdict = row.verdict
    if verdict and verdict.test_step and verdict.test_hold:
        test = BumpTest(signal="op", size=verdict.test_step, hold=verdict.test_hold)
        return Action(kind="bump-test", title="Test the valve", text=verdict.test, test=test)
    bump = _bump_test(row)
    if period := row.figures.get("period"):
        hold = span_in_words(60 * math.ceil(_PERIODS_IN_MANUAL * period / 60))
        text = f"Put it in manual for {hold}. If the cycle goes on, it comes from elsewhere."
        return bump.replace(text=f"{text} If it stops, test the loop. {bump.text}")
    return bump
