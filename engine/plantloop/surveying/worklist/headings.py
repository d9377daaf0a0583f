"""What a tag list's headings and cells mean, in the words that people use."""

import re
from collections.abc import Collection

from plantloop.core.numbers import SECONDS_IN, time_unit_symbol
from plantloop.design.pid.vendor_table import FORMS, form_named
from plantloop.surveying.worklist.entries import Ends

# A heading with several of these has the meaning that comes first: "Tag description" is a service, and no tag.
_TOPICS = {
    "scan_time": "scan execution cycle zykluszeit abtastzeit",
    "criticality": "criticality critical crit priority prio importance weight severity tier kritikalität priorität",
    "system": "system dcs plc vendor platform form algorithm leitsystem pls",
    "low": "low lo lower min minimum lrv lrl from zero bottom eu0 sl anfang",
    "high": "high hi upper max maximum urv url to top eu100 sh ende",
    "range": "range scale span messbereich",
    "unit": "units uom eu engunits einheit",
    "area": "area plant section location department train bereich anlage teilanlage zone",
    "service": "service description desc descriptor duty function beschreibung bezeichnung",
    "tag": "tag tagname tagno loop controller instrument point module name id messstelle regelkreis",
}
# Columns about these are often beside those that are wanted, and share their words.
_OTHER_MATTERS = set("alarm alm trip limit clamp sp setpoint pid drawing dwg type owner engineer valve".split())  # noqa: SIM905
_OF_THE_OUTPUT = {"op", "out", "output", "mv", "co", "cv"}
_OF_A_SIGNAL = {"pv", "eng", "engineering", "measure", "measurement", "range", *_OF_THE_OUTPUT}
_RUN_TOGETHER = re.compile(r"(pv|op|cv)?(eu)?(lo|hi|low|high|min|max)")
_NUMBER = r"[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?"
_RANGE = re.compile(
    rf"(?P<low>{_NUMBER})\s*[^\d\s]*?\s*(?:-|to|bis|\.{{2,}}|…|~|/|:)\s*(?P<high>{_NUMBER})(?P<unit>.*)"
)

_WEIGHTS = {
    3.0: ("critical", "very high", "vital", "safety", "safety critical", "kritisch"),
    2.0: ("high", "h", "hi", "major", "essential", "important", "yes", "y", "x", "hoch"),
    1.0: ("medium", "m", "med", "moderate", "normal", "standard", "no", "n", "mittel"),
    0.5: ("low", "l", "lo", "minor", "non critical", "not critical", "niedrig", "gering"),
    0.25: ("very low", "none", "negligible"),
}
_WEIGHT_OF = {word: weight for weight, words in _WEIGHTS.items() for word in words}
_MAKERS = {"abb", "emerson", "honeywell", "rockwell", "schneider", "siemens"}
_FILLERS = {"pid", "pv", "in", "its", "own", "unit", "units", "as", "and", "s", "i", "a", "c", "process", "percent"}
# These tell one maker's forms apart, but name no product.
_VARIANTS = {
    *("standard", "series", "parallel", "dependent", "independent", "interactive", "interacting", "mixed", "isa"),
    *("band", "repeats", "drive", "util", "fb", "python", "simple", "3000"),
}
_OTHER_NAMES = {"controllogix": "logix", "compactlogix": "logix", "pks": "experion", "c300": "experion"}


def words_of(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold().replace("p&id", "drawing")
    return re.findall(r"[^\W_]+", spaced)


def topic_of(heading: str) -> str:
    """A field of `LoopFacts`, or pv_low, op_high and the like. It is "unit" for the bare word, and else empty."""
    words: set[str] = set()
    for word in words_of(heading):
        joined = _RUN_TOGETHER.fullmatch(word)
        words |= set(filter(None, joined.groups())) if joined else {word}
    topic = next((topic for topic, known in _TOPICS.items() if words.intersection(known.split())), "")
    if topic == "system" and words & {"tag", "tagname", "point"}:
        # "DCS tag" is the tag as the control system has it.
        topic = "tag"
    if topic in ("", "area", "tag", "range") and "unit" in words:
        if words == {"unit"}:
            return "unit"
        topic = "unit" if words & _OF_A_SIGNAL else "area"
    if words & (_OTHER_MATTERS - ({"pid", "type"} if topic == "system" else set())):
        return ""
    if topic in ("low", "high", "range", "unit"):
        return f"{'op' if words & _OF_THE_OUTPUT else 'pv'}_{topic}"
    return topic


def number_in(text: str) -> float | None:
    """With a decimal point or comma, and perhaps a unit after it. "1,500" could be either of two numbers."""
    found = re.match(rf"({_NUMBER})(?![\d\s]*\d)", text.replace("−", "-").strip())
    digits = found[1].rstrip(".,") if found else ""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        return None
    if re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+(\.\d+)?", digits) and not digits.lstrip("+-").startswith("0"):
        digits = digits.replace(",", "")
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        return None


def range_in(text: str) -> tuple[Ends | None, str]:
    """The ends and the unit of "0-250 m3/h", "-50 to 150 °C" or "0..16"."""
    found = _RANGE.fullmatch(text.replace("−", "-").replace("–", "-").replace("..", "…").replace("….", "…").strip())
    if not found:
        return None, ""
    return ends_of(found["low"], found["high"]), found["unit"].strip(" ()[]")


def ends_of(low: str, high: str) -> Ends | None:
    first, last = number_in(low), number_in(high)
    return (first, last) if first is not None and last is not None and first < last else None


def ends_from_span(zero: str, span: str) -> Ends | None:
    first, width = number_in(zero), number_in(span)
    is_a_width = width is not None and width > 0 and range_in(span)[0] is None
    return (first, first + width) if first is not None and width and is_a_width else None


def seconds_in(text: str, heading: str) -> float | None:
    """In the cell's unit, or else the heading's, or else in seconds."""
    symbols = filter(None, map(time_unit_symbol, re.findall(r"[^\W\d_]+", f"{text} {heading}")))
    number = number_in(text)
    return number * SECONDS_IN[next(symbols, "s")] if number and number > 0 else None


def weights_of(criticalities: Collection[str], is_highest_first: bool) -> dict[str, float]:
    """Words have fixed weights. Numbers and the letters A to E are spread evenly, as ratios, from 2 down to 0.5."""
    weights = {}
    places = {}
    for text in criticalities:
        words = [word for word in words_of(text) if word not in ("class", "cat", "category", "priority", "level")]
        named = " ".join(word for word in words if not word.isdigit())
        named = named if named in _WEIGHT_OF else re.sub(r"^[a-e] ", "", named)
        if named in _WEIGHT_OF:
            weights[text] = _WEIGHT_OF[named]
        elif re.fullmatch("[a-e]", named):
            places[text] = float("abcde".index(named) + 1)
        elif (number := number_in(text.lstrip("Pp"))) is not None:
            places[text] = number
    # A list that uses only some grades of its scale is taken to have three at least.
    first, last = min([1.0, *places.values()]), max([3.0, *places.values()])
    for text, place in places.items():
        share = (place - first) / (last - first)
        is_turned = is_highest_first and any(map(str.isdigit, text))
        weights[text] = round(2 ** (2 * share - 1) if is_turned else 2 ** (1 - 2 * share), 2)
    return weights


def forms_meant_by(system: str) -> list[str]:
    """Those whose names or titles have the most of these words."""

    def plain(text: str) -> set[str]:
        return {
            _OTHER_NAMES.get(word, word)
            for word in re.findall(r"[^\W_]+", text.casefold().replace("delta v", "deltav"))
        }

    words = plain(system)
    if "pide" in words:
        # It is one of two instructions of a Logix.
        words.discard("logix")
    if exact := [name for name, title in FORMS.items() if words in (plain(name), plain(title))]:
        return exact
    known = {name: plain(f"{name} {title}") - _FILLERS for name, title in FORMS.items()}
    # A maker's name alone, or with a product that is not in the table, says nothing of the form.
    products = [name for name in FORMS if words & known[name] - _MAKERS - _VARIANTS]
    of_the_maker = [name for name in products if not words & _MAKERS or words & known[name] & _MAKERS]
    most = max((len(words & known[name]) for name in of_the_maker), default=0)
    return [name for name in of_the_maker if len(words & known[name]) == most]


def one_form_for(names: list[str]) -> str | None:
    """The first, if they all take a PI as the same numbers."""
    forms = map(form_named, names)
    kinds = {(form.scale, form.p.unit, form.i.unit, form.structure == "parallel") for form in forms}
    return names[0] if len(kinds) == 1 else None
