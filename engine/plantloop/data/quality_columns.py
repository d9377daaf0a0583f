"""Columns that say whether the values beside them are good."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from plantloop.core.errors import DataError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import counted, listed
from plantloop.core.values import Floats
from plantloop.data.quality_codes import OPC_GOOD, Codes, codes_in, good_by_number, good_by_word, label_of, looks_of
from plantloop.data.questions import Answer, Question
from plantloop.data.table import VALUE_WORDS, Column, missing_readings
from plantloop.data.timing.stamps import stamp_parts
from plantloop.data.timing.ticks import Ticks
from plantloop.data.timing.time_names import name_of
from plantloop.data.timing.vocabulary import folded, word_set

NOT_A_QUALITY = "none"

_SURE_WORDS = word_set(
    "quality qual qlty qc statuscode validity questionable qualität güte qualité calidad qualidade qualità kwaliteit"
    " jakość kalite качество 质量码 品质 品質 품질 integrity dataintegrity confidence"
)
# The name says whether a 1 is good or bad.
_ONE_IS_GOOD = word_set("validity valid good gültig")
_ONE_IS_BAD = word_set("questionable bad invalid suspect")
# A pump has a status too, so these words say less than the others.
_QUALITY_WORDS = _SURE_WORDS | _ONE_IS_GOOD | _ONE_IS_BAD | word_set("status sts 质量")
# These count only after a signal's whole name, as in "PV_Q".
_HINTS = {"q", "flag", "error", "err", "fault"}
_FILLERS = {"code", "data", "opc", "tag", "is", "of", "value", "val", "string", "text", "detail"}
# A code that this share of the rows have is the good one, unless their values say otherwise.
_CLEAR_MAJORITY = 0.8
_MOST_UNKNOWN_CODES = 8
_PROBED_ROWS = 200

# A column's codes, and the good ones if a convention names them.
Quality = tuple[Codes, set[str] | None]


def apply_quality_columns(
    columns: list[Column], keys: Callable[[], list[Column]], told: str | None, warnings: list[str]
) -> list[Column]:
    """The other columns, with bad values missing. The `keys`, such as the time, are never blanked.

    `told` lists the good codes, if the user has given them.
    """
    if told and told.strip().lower() == NOT_A_QUALITY:
        return columns
    qualities = {column: found for column in columns if (found := _as_quality(column, columns, bool(told)))}
    qualities = _with_twins(qualities, columns)
    kept = [column for column in columns if column not in qualities]
    spared = keys() if qualities else []
    signals = [column for column in kept if column.numbers is not None and column not in spared]
    changed: dict[Column, Column] = {}
    for quality, (codes, good) in qualities.items():
        targets = _named_by(quality, signals)
        is_clear = True
        if not targets:
            targets, is_clear = _by_place(quality, list(qualities), signals, columns)
        if told:
            good = set(map(label_of, told.split(",")))
        elif good is None:
            good = _good_by_evidence(quality.name, codes, _values_of(targets), warnings)
        bad = codes.rows_with(set(codes.written) - good)
        if not (bad.any() and targets):
            continue
        for column in targets:
            (numbers,) = _values_of([changed.get(column, column)])
            words = None if column.words is None else np.where(bad, "", column.words)
            changed[column] = replace(
                column, numbers=np.where(bad, np.nan, numbers), words=words, has_bad_readings=True
            )
        names = listed((column.name for column in targets), 4)
        text = f"Missing, since {quality.name} marks them bad: {counted(bad.sum(), 'row')} of {names}."
        if is_clear:
            notice = missing_readings(text, bad.mean())
        else:
            text += (
                f" It is not clear which signal it belongs to: name it after one, as in '{targets[0].name} Quality'."
            )
            notice = warning("missing-readings", text)
        warnings.append(notice.about(*(column.name for column in targets)))
    return [changed.get(column, column) for column in kept]


def _values_of(columns: list[Column]) -> list[Floats]:
    return [column.numbers for column in columns if column.numbers is not None]


def _in_use(signals: list[Floats]) -> list[Floats]:
    """A column that is empty or zero throughout says nothing about the codes beside it."""
    return [values for values in signals if np.nan_to_num(values).any()] or signals


def _parts(name: str) -> list[str]:
    """The words and numbers in a name."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?=质量|品[质質])| #\d+$", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", folded(spaced))


@lru_cache(maxsize=4096)
def _family(name: str) -> tuple[str, ...]:
    """Twins such as "Quality1" and "Quality2" have the same."""
    return tuple(part for part in _parts(name) if not part.isdigit())


@lru_cache(maxsize=4096)
def _subject(name: str) -> tuple[str, ...]:
    return tuple(part for part in _parts(name) if part not in _QUALITY_WORDS | _FILLERS | _HINTS)


def _named_by(quality: Column, columns: list[Column]) -> list[Column]:
    """The signal in a name such as "Quality of T1" or "T1.Quality", or else all those of a tag such as T1.PV."""
    subject = _subject(quality.name)
    kin = [c for c in columns if subject and c is not quality and _subject(c.name)[: len(subject)] == subject]
    return [column for column in kin if _subject(column.name) == subject] or kin


def _by_place(
    quality: Column, qualities: list[Column], signals: list[Column], columns: list[Column]
) -> tuple[list[Column], bool]:
    """The signals of a quality that names none, and whether that is clear.

    The only one speaks for all signals, and so does each in a long form. One of several speaks for its neighbour, and a
    run of twins for as many signals, in their order.
    """
    marks = set(qualities)
    twins = {other for other in qualities if _family(other.name) == _family(quality.name)}
    is_long_form = len(twins) == 1 and _is_status_of_tags(quality, [c for c in columns if c not in marks])
    if len(qualities) == 1 or not signals or is_long_form:
        return signals, True
    placed = marks | {column for column in signals if not _numbers_the_rows(column)}
    in_order = [column for column in columns if column in placed]
    # Runs of signals and runs of qualities take turns.
    runs = [list(run) for _, run in itertools.groupby(in_order, lambda column: column in marks)]
    place = next(index for index, run in enumerate(runs) if quality in run)
    comes_first = in_order[0] in marks
    following = runs[place + 1] if place + 1 < len(runs) else []
    run = runs[place]
    beside = following if comes_first else runs[place - 1]
    if not beside:
        return (runs[place - 1] if place else signals), False
    if len(run) == 1:
        return [beside[0] if comes_first else beside[-1]], True
    run_of_twins = [other for other in run if other in twins]
    if len(run_of_twins) == len(beside):
        return [beside[run_of_twins.index(quality)]], True
    return beside, len(run_of_twins) == 1


def _numbers_the_rows(column: Column) -> bool:
    """The name is not enough, since "N" may be a speed and "I" a current."""
    if column.numbers is None or name_of(column).kind != "counter":
        return False
    ticks = Ticks(column.numbers)
    return ticks.is_even and not ticks.has_repeats


def _with_twins(qualities: dict[Column, Quality], columns: list[Column]) -> dict[Column, Quality]:
    """A column that is good throughout shows no sign of being a quality, but for its twin's name and code."""
    families = {_family(column.name): quality for column, quality in qualities.items()}
    found = {}
    for column in columns:
        if column in qualities:
            found[column] = qualities[column]
        elif twin := families.get(_family(column.name)):
            twin_codes, good = twin
            codes = codes_in(column)
            # In a file with no header all names are twins, and a signal that stays at 0 looks like OPC's "bad".
            is_never_good = good is not None and codes.written and not good.intersection(codes.written)
            is_unnamed = _family(column.name) == ("c",)
            if set(codes.written) <= set(twin_codes.written) and not (is_unnamed and is_never_good):
                found[column] = codes, good
    return found


def _as_quality(column: Column, columns: list[Column], is_told: bool) -> Quality | None:
    """None unless the column is plainly about quality."""
    words = _QUALITY_WORDS.intersection(_parts(column.name))
    # "Pump status" and "Steam quality" are about something else, unless a signal has that name.
    is_about_a_signal = bool(words) and bool(all(map(str.isdigit, _subject(column.name))) or _named_by(column, columns))
    if not words and _HINTS.intersection(_parts(column.name)) and _subject(column.name):
        is_about_a_signal = any(_subject(other.name) == _subject(column.name) for other in _named_by(column, columns))
    is_sure = bool(words & _SURE_WORDS)
    if not (is_sure or is_about_a_signal or _says_good(column)):
        return _as_unnamed_opc(column, columns)
    codes = codes_in(column)
    if column.numbers is not None and column.words is None and codes.numbers is None:
        return None
    if codes.numbers is None or not codes.written:
        good = good_by_word(codes, is_sure or is_about_a_signal, is_sure)
    elif (
        words & _ONE_IS_GOOD
        and codes.numbers <= {0, 1, 2}
        and (1 in codes.numbers or (len(words) == 1 and not is_sure))
    ):
        good = {"1"}
    elif words & _ONE_IS_BAD and codes.numbers <= {0, 1}:
        good = {"0"}
    else:
        good = good_by_number(codes)
    if good is not None:
        return codes, good
    if not is_about_a_signal or len(codes.written) > _MOST_UNKNOWN_CODES:
        return None
    # Numbers such as 95, 96 and 97 measure a product's quality.
    if codes.numbers and not codes.numbers & {0, 1} and codes.share(codes.commonest) < _CLEAR_MAJORITY:
        return None
    is_plain = is_sure or is_told or _is_a_letter_here_and_there(codes) or _is_status_of_tags(column, columns)
    return (codes, None) if is_plain or _marks_blanks(column, codes, columns) else None


def _is_a_letter_here_and_there(codes: Codes) -> bool:
    return codes.share("") > 0.5 and all(len(label) == 1 and label.isalpha() for label in codes.written)


def _as_unnamed_opc(column: Column, columns: list[Column]) -> tuple[Codes, set[str]] | None:
    """Whatever its name, a column is a quality if it is mostly OPC's 192 and its neighbour is blank where it is not."""
    if column.numbers is None or np.mean(column.numbers[:_PROBED_ROWS] == OPC_GOOD) < 0.5:
        return None
    codes = codes_in(column)
    before = _values_of(columns[: columns.index(column)])
    good = good_by_number(codes)
    neighbour = _in_use(before)[-1:]
    if good is None or (is_good := codes.rows_with(good)).all() or not looks_of(neighbour, ~is_good).is_blank:
        return None
    return None if looks_of(neighbour, is_good).is_blank else (codes, good)


def _is_status_of_tags(status: Column, columns: list[Column]) -> bool:
    """Beside a column of tags and one called "Value", a status can only be that value's."""
    has_tags = any(c.text is not None and c is not status and not any(stamp_parts(c.text)) for c in columns)
    return has_tags and any(column.name.casefold() in VALUE_WORDS for column in columns)


def _says_good(column: Column) -> bool:
    probe = () if column.text is None else column.text.iloc[:: max(len(column.text) // 50, 1)]
    return any(cell.strip().lower().startswith("good") for cell in probe)


def _marks_blanks(status: Column, codes: Codes, columns: list[Column]) -> bool:
    """Whether a signal is zero or missing just where its status leaves its usual code.

    A pump that stops does that too, so the usual code must be 0 or none unless the status is a PV's.
    """
    usual = "" if codes.share("") > _CLEAR_MAJORITY else codes.commonest
    if not set(codes.written) - {usual} or not (usual in ("", "0") or "pv" in _parts(status.name)):
        return False
    is_usual = codes.rows_with({usual, ""})
    signals = _values_of(_named_by(status, columns) or [column for column in columns if column is not status])
    return is_usual.mean() > _CLEAR_MAJORITY and any(
        np.array_equal(np.nan_to_num(values) != 0, is_usual) for values in signals
    )


def _good_by_evidence(name: str, codes: Codes, values: list[Floats], warnings: list[str]) -> set[str]:
    """One historian's 0 is good and another's is bad. So the code is good that most rows have, if their values live."""
    values = _in_use(values)
    is_empty = codes.rows_with({""})
    if values and codes.written and is_empty.mean() > 0.5 and not looks_of(values, is_empty).is_blank:
        text = f"In {name}, an empty cell was taken to mean good, and {listed(map(str.upper, codes.written), 4)} bad."
        if looks_of(values, ~is_empty).is_dead:
            warnings.append(note("quality-code", text))
            return set()
        if not codes.numbers:
            warnings.append(warning("quality-code", f"{text} If not, list the good codes in `good_quality`."))
            return set()
    if len(codes.written) < 2 or not values:
        return set(codes.written)
    usual = codes.commonest
    live = {label for label in codes.written if not looks_of(values, codes.rows_with({label})).is_dead}
    if live == {usual}:
        text = f"In {name}, {usual} was taken to mean good, since the values beside its other codes are dead."
        warnings.append(note("quality-code", text))
    elif codes.share(usual) >= _CLEAR_MAJORITY and (usual in live or not live):
        text = (
            f"In {name}, {usual} was taken to mean good, since most rows have it. Confirm that with "
            f"`good_quality='{usual}'`, or give the right codes, or '{NOT_A_QUALITY}' if the column is a signal."
        )
        warnings.append(warning("quality-code", text))
    else:
        answers = [
            Answer(
                f"{label} is good, which keeps {100 * codes.share(label):.0f} % of the rows", {"good_quality": label}
            )
            for label in codes.written
        ]
        answers.append(Answer(f"'{name}' is a signal, and all rows are kept", {"good_quality": NOT_A_QUALITY}))
        raise DataError(Question(f"It is not clear which code in the column '{name}' means good.", answers))
    return {usual}
