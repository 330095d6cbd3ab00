"""Numbers that say where a row is, or how it was sampled, and not what it is like."""

import re
from collections import defaultdict
from collections.abc import Mapping

from mixscale.data.column import Column, Role
from mixscale.data.names import word_set, words
from mixscale.data.profile import ColumnProfile

_LATITUDE = re.compile(r"lat|latt?itud(e|ine)?|breite(ngrad)?")
_LONGITUDE = re.compile(r"lon|lng|long|longt?itud(e|ine)?|l(ä|ae)nge(ngrad)?")
_DEGREES = re.compile(r".*(latitude|longitude)(deg(rees)?|dd)?")
_GRID = re.compile(
    r".*(easting|northing)s?|(.*(coord(inate)?s?|utm|geo|gps)[xy])|[xy](coord(inate)?s?|utm).*"
)

_MEAN_TOLERANCE = 0.1  # survey weights are often scaled to a mean of 1; body weights are not
_BODY_VARIATION = 0.4  # body weights have a coefficient of variation of 0.2 to 0.3
_WEIGHT_WORDS = word_set("weight weights wt wts wgt wght peso pesos poids gewicht")
_SURVEY_WORDS = word_set(
    "survey sampling design household hh respondent strat stratification poststrat rake raked "
    "raking rim population pop panel expansion analysis muestral amostral campionario sondage"
)
# A final weight may be a dieter's, and a sample weight a chemist's.
_VAGUE_WORDS = word_set("sample final base person case post de")
_PHYSICAL_WORDS = word_set(
    "kg kgs g gr grams lb lbs oz t tons tonnes ct carat body birth net gross product item unit "
    "package parcel shipping"
)
_SURVEY_NAME = re.compile(
    r"(fnl|fin|final|per|hh|samp|svy|psp|asec|llcp)(wt|wgt|wght)|(p|d|an|f|hh|svy)weight"
    r"|wtss\w*|wt(int|mec)\w*|wtfinl|p?wgtp|pond[eé]ra(dor|tion|ci[oó]n)?|gewichtung(sfaktor)?"
    r"|fexp|factor(de)?expansi[oó]n"
)


def number_roles(
    columns: Mapping[str, Column], profiles: Mapping[str, ColumnProfile]
) -> dict[str, Role]:
    """The coordinates and survey weights among columns of numbers."""
    numbers = {name: c for name, c in columns.items() if c.kind == "numeric"}
    roles: dict[str, Role] = dict.fromkeys(_coordinates(numbers, profiles), "coordinate")
    for name, column in numbers.items():
        if column.low >= 0 and _is_survey_weight(name, profiles[name]):
            roles[name] = "weight"
    return roles


def weight_hints(roles: Mapping[str, Role]) -> list[str]:
    return [
        f"{name!r} looks like a survey weight. If it is one, pass its name as sample_weight "
        "(--weight); if not, in numeric (--numeric)."
        for name, role in roles.items()
        if role == "weight"
    ]


def _coordinates(columns: Mapping[str, Column], profiles: Mapping[str, ColumnProfile]) -> list[str]:
    """Short names count only in pairs, since `lat` may be a latency and `long` anything."""
    found = []
    pairs: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for name, column in columns.items():
        own = words(name)
        joined = "".join(word for word in own if not word.isdigit())
        in_degrees = not profiles[name].whole and column.low >= -180 and column.high <= 360
        if _GRID.fullmatch(joined) or (in_degrees and _DEGREES.fullmatch(joined)):
            found.append(name)
        for at, word in enumerate(own if in_degrees else ()):
            rest = own[:at] + own[at + 1 :]
            if _LATITUDE.fullmatch(word) and max(-column.low, column.high) <= 90:
                pairs[rest]["latitude"] = name
            elif _LONGITUDE.fullmatch(word):
                pairs[rest]["longitude"] = name
    return found + [name for pair in pairs.values() if len(pair) == 2 for name in pair.values()]


def _is_survey_weight(name: str, profile: ColumnProfile) -> bool:
    own = [word for word in words(name) if not word.isdigit()]
    if _SURVEY_NAME.fullmatch("".join(own)):
        return True
    others = {*own} - _WEIGHT_WORDS
    if others == {*own} or others & _PHYSICAL_WORDS:
        return False
    mean, deviation = profile.mean_and_deviation()
    is_varied = deviation > _BODY_VARIATION * mean
    if others and others <= _SURVEY_WORDS | _VAGUE_WORDS and (others & _SURVEY_WORDS or is_varied):
        return True
    return abs(mean - 1) < _MEAN_TOLERANCE
