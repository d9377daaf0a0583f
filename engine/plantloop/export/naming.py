"""Names from users' files as identifiers and in comments, where they can never become code."""

import keyword
import re
import unicodedata
from collections.abc import Iterable

from plantloop.core.errors import SettingsError

# With a number or a word added, an identifier stays within the 63 characters that C99 tells apart.
_LONGEST_IDENTIFIER, _LONGEST_NAME, _LONGEST_TEXT = 40, 24, 400
_SPELLED = {"°": "deg", "µ": "u", "μ": "u", "−": "-", "–": "-", "·": "*", "×": "x", "≥": ">=", "≤": "<=", "ß": "ss"}
# Every word of one part gets an ending, so only those with several parts need be listed.
_RESERVED = re.compile(
    r"(end|var|fp|flt|dbl|ldbl|huge|math|exit)_.*|m_(e|pi|sqrt|ln|log|1_pi|2_pi|2_sqrt)[\d_a-z]{0,3}|.*_(t|eq|cast|edge|of_day|and_time)|\w+_to_(\w*(int|real)|bool|time)"
    r"|static_assert|thread_local|function_block|non_retain|read_only|read_write|co_(await|return|yield)"
    r"|(resting|used|operator|resolution|last|take|scan)_(setpoints|readings|disturbances|moves|share|inputs|from|seconds)"
    r"|[rf]_trig|and_then|or_else|any_(bit|date|derived|elementary|int|magnitude|num|real|string)|ref_to|initial_step"
    r"|(data|organization)_block|(norm|scale)_x|s5time|\w+_to_(\w*word|byte|w?string)"
    r"|(log|atan|exp|expm|float|int)\d+"
)
# What the frames round a scan call their parts.
_OF_THE_FRAMES = (
    "is_manual",
    "by_hand",
    "is_starting",
    "is_sound",
    "is_good",
    "is_limited",
    "start_scans",
    "along_curve",
    "kept_at_rest",
)
_C_KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int long "
    "register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while"
)
# A file with one of these names would hide a header or a module that exported code needs, or clash with its tables.
_LIBRARIES = (
    "math string stdio stdlib stddef stdbool float limits features numpy daqp copy itertools typing collections "
    "resting used plan aim"
)


def _in_ascii(text: str) -> str:
    """Accents are dropped. Other letters stay, for the caller to deal with."""
    spelled = "".join(_SPELLED.get(character, character) for character in text)
    return "".join(part for part in unicodedata.normalize("NFKD", spelled) if not unicodedata.combining(part))


def as_comment(text: str) -> str:
    """One line of ASCII that can end no comment or string of C, Structured Text or Python, and start no other."""
    plain = " ".join(_in_ascii(text[:_LONGEST_TEXT]).split())
    plain = plain.replace("\\", "/").replace('"', "'").replace("{", "(").replace("}", ")")
    plain = re.sub(r"[^ -~]", lambda found: f"<U+{ord(found[0]):04X}>", plain)
    return re.sub(r"(?<=[/(])(?=\*)|(?<=\*)(?=[/)])|(?<=/)(?=/)|(?<=\?)(?=\?)", " ", plain)


def as_words(text: str) -> str:
    """Its letters and digits in lower case, joined by single underscores. It may be empty."""
    return "_".join(re.findall(r"[a-z0-9]+", _in_ascii(text).lower()))[:_LONGEST_IDENTIFIER].rstrip("_")


def is_reserved(identifier: str) -> bool:
    """Of one in lower case with several parts."""
    return bool(_RESERVED.fullmatch(identifier))


class Identifiers:
    """It never gives the same one twice, even to a language that ignores case."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_OF_THE_FRAMES, *taken}

    def new(self, text: str, ending: str = "") -> str:
        stem = "_".join(filter(None, (as_words(text), as_words(ending)))) or "signal"
        if re.fullmatch(r"[a-z]+", stem):
            stem += "_out"
        if stem[0].isdigit() or is_reserved(stem):
            stem = f"the_{stem}_value"
        return self.unique(stem)

    def unique(self, stem: str) -> str:
        """The stem is an identifier already, in lower case."""
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name


def proposed_name(title: str, otherwise: str) -> str:
    """For the export of something with this title."""
    name = as_words(title)[:_LONGEST_NAME].rstrip("_")
    try:
        check_name(name)
    except SettingsError:
        return otherwise
    return name


def check_name(name: str) -> None:
    """Of an export. It names the files, and starts the name of each function."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name) or len(name) > _LONGEST_NAME:
        raise SettingsError(
            f"`name` must start with a letter, and have at most {_LONGEST_NAME} letters, digits and single "
            f"underscores between them, such as tic101. '{as_comment(name)}' does not."
        )
    if keyword.iskeyword(name) or name.lower() in (*_C_KEYWORDS.split(), *_LIBRARIES.split()):
        raise SettingsError(f"'{name}' means something else in C or Python. Choose another `name`.")
