"""Choosing among the readings of a table's times: a clear winner is taken, and anything less is a question."""

from dataclasses import replace

from plantloop.core.errors import DataError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import listed
from plantloop.data.dataset import find_name
from plantloop.data.import_settings import NO_TIME_COLUMN, ReadingSettings
from plantloop.data.pace import span_in_words
from plantloop.data.questions import Answer, Question
from plantloop.data.table import VALUE_WORDS, Column
from plantloop.data.timing import evidence, split_times
from plantloop.data.timing.candidates import possible_times, readings_of
from plantloop.data.timing.evidence import CLEAR_LEAD, SAFE_LEAD, TimeEvidence, points_as_time
from plantloop.data.timing.reading import Clock, TimeReading
from plantloop.data.timing.time_names import name_of
from plantloop.data.timing.vocabulary import DAY

_MOST_ANSWERS = 6
_MOST_CLOCKS = 8
# Of the readings that are offered beside the best, none has a step that no plant's log could have.
_SHORTEST_STEP = 1e-6
_LONGEST_STEP = 400 * DAY


def time_keys(columns: list[Column], wanted: str | None) -> list[Column]:
    """The numeric columns that `find_clock` may use."""
    chosen = [] if wanted in (None, NO_TIME_COLUMN) else [c for c in columns if _is_called(c, wanted or "")]
    readings = readings_of(possible_times(columns) or columns[:1], None, ReadingSettings())
    likely = [r.source for r in readings if points_as_time(r, _is_first(r, columns)) >= evidence.LEAST_POINTS]
    return [*chosen, *likely, *split_times.time_parts(columns).values()]


def _is_called(column: Column, wanted: str) -> bool:
    return find_name(wanted, [(column.name, column.unit)]) is not None


def _is_first(reading: TimeReading, columns: list[Column]) -> bool:
    """Row numbers may come before a column whose name hints at time. A table's only column is its signal."""
    is_after_counter = name_of(columns[0]).kind == "counter" and reading.name.kind != "unknown"
    return len(columns) > 1 and reading.columns[0] is columns[1 if is_after_counter else 0]


def find_clock(
    columns: list[Column], settings: ReadingSettings, has_sample_time: bool, warnings: list[str]
) -> Clock | None:
    """The table's times, or None if no column is likely to hold them."""
    chosen = _chosen_column(columns, settings.time)
    readings = readings_of(columns, chosen, settings)
    points = {reading: points_as_time(reading, _is_first(reading, columns)) for reading in readings}
    if chosen is None:
        least = evidence.LEAST_AGAINST_SAMPLE_TIME if has_sample_time else evidence.LEAST_POINTS
        likely = _likely_columns(points, least, columns)
        readings = [reading for reading in readings if reading.source in likely]
    if not readings:
        _explain_absence(columns, chosen, warnings)
        return None

    sources = {reading.source for reading in readings}
    labels = {word for column in columns if column not in sources for word in name_of(column).words}
    weighed = TimeEvidence(readings, labels)
    points = {reading: points[reading] + weighed.points(reading) for reading in readings}
    best, *others = sorted(readings, key=lambda reading: -points[reading])
    rivals = [other for other in others if not other.agrees_with(best) and _answer(other) != _answer(best)]
    second = next((rival for rival in rivals if weighed.can_challenge(rival, best)), None)
    lead = points[best] - points[second] if second else SAFE_LEAD
    is_told = settings.time_unit is not None
    if lead < CLEAR_LEAD or not (is_told or weighed.has_grounds(best)):
        raise DataError(_question(best, rivals, points, weighed, may_be_no_time=chosen is None))

    if second and lead < SAFE_LEAD:
        warnings.append(_close_call(best, second))
    elif not is_told:
        warnings += _notices_on_meaning(best, rivals, weighed)
    if chosen is None:
        warnings += _notices_on_column(best, others, weighed)
    warnings += _notices_on_repairs(best)
    return _clock(best, [other for other in others if other.agrees_with(best)])


def _chosen_column(columns: list[Column], wanted: str | None) -> Column | None:
    if wanted is None:
        return None
    index = find_name(wanted, [(column.name, column.unit) for column in columns])
    if index is None:
        raise DataError(f"There is no column '{wanted}'. The columns are: {listed(c.name for c in columns)}.")
    return columns[index]


def _likely_columns(points: dict[TimeReading, int], least: int, columns: list[Column]) -> list[Column]:
    """The best few, since each is compared with all the others."""
    may_have_tags = any(column.numbers is None or column.name.casefold() in VALUE_WORDS for column in columns)
    ranked = sorted(points, key=lambda reading: -points[reading])
    likely = (r.source for r in ranked if points[r] >= least and _could_time_the_rows(r, may_have_tags))
    return list(dict.fromkeys(likely))[:_MOST_CLOCKS]


def _could_time_the_rows(reading: TimeReading, may_have_tags: bool) -> bool:
    """One number in every row is a setting, and one stamp beside the first row only dates the record."""
    ticks = reading.ticks
    if reading.form != "stamps" and not may_have_tags and ticks.goes_round:
        return False
    is_in_every_row = len(ticks.known) == len(ticks.counts)
    return ticks.forward > 0 or len(ticks.counts) == 1 or (reading.form == "stamps" and is_in_every_row)


def _explain_absence(columns: list[Column], chosen: Column | None, warnings: list[str]) -> None:
    if chosen is not None:
        fault = "holds neither numbers nor dates and times" if chosen.numbers is None else "holds no times in that unit"
        raise DataError(f"The column '{chosen.name}' is empty, or {fault}.")
    for column in columns:
        if column.text is not None and name_of(column).kind in ("time", "qualified"):
            fault = f"could not be read as times: it starts with {column.text.iloc[0][:40]!r}"
        elif name_of(column).kind == "time":
            fault = "does not run as a time does, so it was kept as a signal"
        else:
            continue
        text = f"{column.name} {fault}. Choose the time column (`time`), or give the sample time."
        warnings.append(warning("unreadable-time", text))


def _answer(reading: TimeReading) -> dict[str, str]:
    return {"time": reading.source.name} | reading.settings


def _answers(readings: list[TimeReading]) -> list[Answer]:
    """Each with only the settings that tell it from the others."""
    in_one_column = all(reading.source is readings[0].source for reading in readings)
    answers = []
    for reading in readings:
        text = reading.in_words()
        if in_one_column:
            answers.append(Answer(text, reading.settings))
        else:
            answers.append(Answer(f"'{reading.source.name}' as {text}", _answer(reading)))
    return answers


def _question(
    best: TimeReading,
    rivals: list[TimeReading],
    points: dict[TimeReading, int],
    weighed: TimeEvidence,
    may_be_no_time: bool,
) -> Question:
    """Any reading of the best column may be the right one, but another column only if it came close."""
    offered = [best]
    for rival in rivals:
        is_close = points[best] - points[rival] < CLEAR_LEAD
        is_conceivable = rival.source is best.source and _SHORTEST_STEP <= rival.step <= _LONGEST_STEP
        is_new = not any(rival.agrees_with(other) or _answer(rival) == _answer(other) for other in offered)
        if is_new and (is_close or is_conceivable):
            offered.append(rival)
    offered = offered[:_MOST_ANSWERS]
    name = best.source.name
    if any(reading.source is not best.source for reading in offered):
        summary = "The file has several clocks, and they disagree."
    elif strange := weighed.strange_unit(best):
        summary = f"The time unit '{strange}' of the column '{name}' is not known."
    elif best.form == "stamps" and "date_order" in best.settings:
        summary = f"The dates in '{name}', such as '{best.source.text.iloc[0].strip()}', can be read in several orders."
    else:
        summary = f"The time unit of the column '{name}' is in doubt."
    answers = _answers(offered)
    if may_be_no_time and best.form != "stamps" and not best.name.says_time:
        answers.append(Answer(f"'{name}' is a signal, and the file has no time", {"time": NO_TIME_COLUMN}))
    return Question(summary, answers)


def _close_call(best: TimeReading, rival: TimeReading) -> str:
    taken, other = _answers([best, rival])
    code = "date-order" if "date_order" in best.settings else "time-unit"
    return warning(
        code,
        f"{best.source.name} was read as {taken.text}. It could also be {other.text}."
        f" Confirm the first with {taken.keywords}, or choose the second with {other.keywords}.",
    )


def _notices_on_meaning(best: TimeReading, rivals: list[TimeReading], weighed: TimeEvidence) -> list[str]:
    """None if the column says what it holds, or is in plain seconds."""
    name = best.source.name
    if best.form in ("stamps", "parts"):
        if any(rival.source is best.source and "date_order" in rival.settings for rival in rivals):
            return [note("date-order", f"{name} was read as {best.title}; in another order the record would jump.")]
        return []
    if weighed.is_named(best) or (best.form == "elapsed" and best.settings["time_unit"] == "s" and not best.name.units):
        return []
    if best.name.unit and not weighed.is_confirmed(best):
        text = f"{name} was read as {best.title}, although its name gives another unit. If not, give `time_unit`."
        return [warning("time-unit", text)]
    reason = ", which agrees with the file's other clock" if weighed.is_confirmed(best) and not best.is_dated else ""
    return [note("time-form", f"{name} was read as {best.title}{reason}.")]


def _notices_on_column(best: TimeReading, others: list[TimeReading], weighed: TimeEvidence) -> list[str]:
    name = best.source.name
    if best.name.kind == "unknown" and best.form == "elapsed":
        text = (
            f"{name} rises evenly, so it was taken as the time, in {best.title}. If it is not, give `time='none'`."
            " If it is, choose it as the time column."
        )
        return [warning("time-guessed", text)]
    # A date alone, or a stamp that never moves, was no rival.
    rivals = (other for other in others if other.source not in best.columns and 0 < other.step < DAY)
    if coarser := next((other for other in rivals if weighed.is_finer(best, other)), None):
        text = f"{name} was taken as the time, since it is finer than {coarser.source.name}. See `time`."
        return [note("time-chosen", text)]
    return []


def _notices_on_repairs(best: TimeReading) -> list[str]:
    notices: list[str] = []
    if len(best.columns) > 1 and any(column.numbers is not None for column in best.columns):
        notices.append(note("time-joined", f"The time was put together from {listed(c.name for c in best.columns)}."))
    # That a time of day passes midnight needs no saying.
    if best.turn and (best.form == "elapsed" or best.turn < DAY):
        text = f"{best.source.name} starts again every {span_in_words(best.turn)}, and was carried on from there."
        notices.append(note("time-wrapped", text))
    return notices


def _clock(best: TimeReading, equals: list[TimeReading]) -> Clock:
    """`equals` are the readings that differ from it only in their start, as two date orders do within one day."""
    is_plain_stamp = best.form in ("stamps", "parts") and "time_unit" not in best.settings
    detected = {"time_unit": "stamps" if is_plain_stamp else best.title}
    settings = dict(best.settings)
    if "date_order" in settings:
        detected["date_order"] = settings["date_order"].replace("-", " ")
        if any(other.source is best.source and other.first != best.first for other in equals):
            detected["date_order"] = "either"
            del settings["date_order"]
    if best.is_dated and not best.is_local:
        detected["zone"] = "UTC"
    return replace(best.clock(), settings=settings, detected=detected)
