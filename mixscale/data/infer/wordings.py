"""The order of the usual answer scales: agreement, frequency, quality, and bands."""

import math
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import pairwise

from mixscale.data.infer.languages import european_ranks
from mixscale.data.levels import is_no_answer, plain_words
from mixscale.data.notation import find_notation, written_values

# Each scale runs from low to high. "|" separates its steps.
_SCALES = [
    [step.strip() for step in scale.split("|")]
    for scale in (
        "never | no | non | not at all | none of the time | almost never | hardly ever"
        "| very rarely | rarely | seldom | infrequently | not very often | not often"
        "| a little of the time | sporadic | sporadically | once in a while"
        "| occasionally | sometimes | some of the time | several days"
        "| about half the time | half the time | more than half the days | fairly often"
        "| regularly | often | frequently | quite often | usually | mostly | very often"
        "| very frequently | most of the time | nearly every day | almost always | nearly always"
        "| always | all the time | all of the time | every time | constantly",
        "never | rarely | less often | less than once a year | yearly | annually | once a year"
        "| a few times a year | several times a year | less than monthly | less than once a month"
        "| quarterly | every few months | monthly | once a month | a few times a month"
        "| several times a month | 2 3 times a month | fortnightly | less than once a week"
        "| weekly | once a week | twice a week | a few times a week | 2 3 times a week"
        "| several times a week | 4 6 times a week | most days | almost daily | almost every day"
        "| daily | every day | once a day | several times a day | hourly",
        "worst | terrible | awful | extremely bad | very bad | extremely poor | very poor | bad"
        "| poor | somewhat bad | far below average | below average | fair | ok | okay | neutral"
        "| neither good nor bad | neither good nor poor | average | acceptable | adequate"
        "| satisfactory | above average | somewhat good | fairly good | good | far above average"
        "| very good | extremely good | great | excellent | outstanding | exceptional | best",
        "much worse | worse | somewhat worse | slightly worse | a little worse | same | the same"
        "| about the same | no change | a little better | slightly better | somewhat better"
        "| better | much better",
        "none | very low | low | medium low | below average | medium | med | mid | middle"
        "| moderate | intermediate | normal | average | above average | medium high | high"
        "| very high | critical",
        "none | absent | minimal | very mild | slight | mild | moderate | moderately severe"
        "| severe | very severe | extreme",
        "not at all | none | none at all | not very | not much | very little | a little"
        "| a little bit | slightly | some | somewhat | a moderate amount | moderately | fairly"
        "| quite | quite a bit | quite a lot | much | a lot | very | very much | a great deal"
        "| extremely | completely",
        "very small | extra small | small | medium | large | extra large | very large",
        "definitely not | definitely no | probably not | probably no | might or might not | maybe"
        "| possibly | probably | probably yes | definitely | definitely yes",
    )
]

# Other scales are built round one word: "very dissatisfied", "slightly important", "agree".
_STRENGTHS = re.split(
    ", ",
    "slightly, a little, mildly, somewhat, tend to, partly, partially, moderately, fairly, rather, "
    "quite, mostly, , very, highly, strongly, extremely, definitely, totally, completely",
)
_DENIALS = {"not at all": -30, "not": -11, "not very": -3, "not so": -2, "not too": -1}
_OPPOSITES = {"oppose": "support", "difficult": "easy", "hard": "easy", "negative": "positive"}
_MIDDLE = re.compile(r"neutral|undecided|indifferent|neither( .+)?|.+ nor .+")
_NUMBERED = re.compile(r"\(?(\d{1,2})(\s*[-\N{EN DASH}=:.)(]\s*|\s+|$)")
_AMOUNT = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?)(k\b)?")
_BELOW = re.compile(r"<|\b(under|below|less|fewer|younger|up to)\b")
_ABOVE = re.compile(r"[>+]|\b(over|above|more|older|plus|and up)\b")
_BAND_WORDS = re.compile(r"\b(than|to|or|and|between|from|old)\b")
_NOT_COUNTED = re.compile(r"[\s\N{WHITE STAR}\N{WHITE CIRCLE}\N{VARIATION SELECTOR-16}]")

MAX_SPELLINGS = 40  # an eleven-point scale and its ways of not answering, in several spellings


def scale_order(levels: Collection[str]) -> list[str] | None:
    """The levels from lowest to highest, if all answers among them are steps of one scale."""
    return _order(frozenset(levels))


@lru_cache(maxsize=256)
def _order(levels: frozenset[str]) -> list[str] | None:
    answers = sorted(level for level in levels if not is_no_answer(level))
    if len(answers) < 3:
        return None
    ranks = _worded(answers) or _numbered(answers) or _banded(answers)
    ranks = ranks or _measured(answers) or _repeated(answers)
    if ranks is None or len(set(ranks)) < len(ranks):
        return None
    return [level for _, level in sorted(zip(ranks, answers, strict=True))]


def _worded(answers: list[str]) -> Sequence[float] | None:
    phrases = [plain_words(answer) for answer in answers]
    # A word in every answer names the subject: "low risk", "medium risk", "high risk".
    shared = set.intersection(*(set(phrase.split()) for phrase in phrases))
    bare = [" ".join(w for w in phrase.split() if w not in shared) for phrase in phrases]
    return _listed(phrases) or _graded(phrases) or _listed(bare) or european_ranks(answers)


def _measured(answers: list[str]) -> list[float] | None:
    """Ranks of amounts in one unit: "4 GB", "8 GB", "16 GB"."""
    if not all(any(map(str.isdigit, answer)) for answer in answers):
        return None
    notation = find_notation(dict.fromkeys(answers, 1))
    if notation is None or not (notation.unit or notation.multiplies):
        return None
    values = written_values(answers, notation).tolist()
    return None if any(map(math.isnan, values)) else values


def _listed(phrases: list[str]) -> list[int] | None:
    for scale in _SCALES:
        if all(phrase in scale for phrase in phrases):
            return [scale.index(phrase) for phrase in phrases]
    return None


def _graded(phrases: list[str]) -> list[int] | None:
    """Ranks of degrees of one word and of its opposite, with 0 in the middle."""
    ranks, roots = [], set()
    for phrase in phrases:
        if _MIDDLE.fullmatch(phrase):
            ranks.append(0)
            continue
        if not (parts := phrase.split()):
            return None
        if parts[0] in ("agree", "disagree"):  # as in "agree strongly"
            parts = [*parts[1:], parts[0]]
        if parts[-2:] == ["at", "all"]:  # as in "not important at all"
            parts = [*parts[:-3], "at", "all", *parts[-3:-2]]
        degree, word = " ".join(parts[:-1]), parts[-1]
        root = _OPPOSITES.get(word) or re.sub("^(dis|un|in(?!ter|f|v|c[l]|sp))", "", word)
        roots.add(root)
        if degree in _DENIALS and root == word:
            ranks.append(_DENIALS[degree])
        elif degree in _STRENGTHS:
            ranks.append((_STRENGTHS.index(degree) + 1) * (1 if root == word else -1))
        else:
            return None
    return ranks if len(roots) == 1 else None


def _numbered(answers: list[str]) -> list[int] | None:
    """Ranks of "1 - Not at all likely", "2", ..., where words label some or all of the points."""
    matches = [match for answer in answers if (match := _NUMBERED.match(answer))]
    if len(matches) < len(answers):
        return None
    labels = [label for match in matches if plain_words(label := match.string[match.end() :])]
    is_scale = len(labels) > 1 and _worded(labels)
    has_bare_points = 1 < len(labels) <= min(3, len(answers) - 2) and all(map(_is_words, labels))
    return [int(match[1]) for match in matches] if is_scale or has_bare_points else None


def _banded(answers: list[str]) -> list[int] | None:
    """Ranks of bands in one unit that do not overlap: "under 18", "18-29", "30", "$50k or more"."""
    bands, units = [], set()
    for text in map(str.casefold, answers):
        ends = [float(n.replace(",", "")) * (1000 if k else 1) for n, k in _AMOUNT.findall(text)]
        if not 1 <= len(ends) <= 2 or re.search(r"(^|[^\w\s]|to )\s*-\d", text):
            return None
        if len(ends) == 2 and re.search(r"\d\s*-\s*\W?[\d.]+k\b", text) and ends[0] < 1000:
            ends[0] *= 1000  # as in "$40-75k"
        low = -math.inf if len(ends) == 1 and _BELOW.search(text) else ends[0]
        high = math.inf if len(ends) == 1 and _ABOVE.search(text) else ends[-1]
        bands.append((low, high))
        for pattern in (_AMOUNT, _BELOW, _ABOVE, _BAND_WORDS):
            text = pattern.sub(" ", text)
        units |= {word.removesuffix("s") for word in plain_words(text).split()}
    ordered = sorted(bands)
    gaps = [later[0] - earlier[1] for earlier, later in pairwise(ordered)]
    widths = [high - low for low, high in bands]
    # Bands follow on from each other, unlike codes such as 10-20 and 31-47.
    if (
        len(units) > 1
        or min(widths + gaps) < 0
        or not max(widths)
        or 2 * sum(g > 1 for g in gaps) > len(gaps)
    ):
        return None
    return [ordered.index(band) for band in bands]


def _repeated(answers: list[str]) -> list[int] | None:
    """Ranks of "$", "$$", "$$$", and of stars, of which the empty ones do not count."""
    signs = [_NOT_COUNTED.sub("", answer) for answer in answers]
    distinct = set("".join(signs))
    if len(distinct) != 1 or distinct.pop().isalnum():
        return None
    return [len(text) for text in signs]


def _is_words(label: str) -> bool:
    return plain_words(label).replace(" ", "").isalpha()
