"""The order of answer scales in the large European languages.

They are Spanish, Portuguese, French, Italian, German, Dutch, Polish and Russian.
An answer is a pole ("satisfecho"), or its opposite, with a degree ("muy") and perhaps a negation.
So short lists of degrees and poles give the order of many scales, in any of their wordings. Words
are compared without accents, and by their stems, since they inflect.
"""

import re
import unicodedata
from collections.abc import Collection, Mapping
from itertools import pairwise

from mixscale.data.names import word_set


def _by_word(groups: Mapping[float, str]) -> dict[str, float]:
    return {word: value for value, listed in groups.items() for word in listed.split()}


# How strongly a pole is meant. With no degree it is 1.
_DEGREES = _by_word(
    {
        0.3: "ligeramente ligeiramente legerement leggermente leicht licht lekko слегка",
        0.42: "algo etwas enigszins beetje",
        0.45: "moderadamente moderement moyennement moderatamente massig umiarkowanie умеренно",
        0.5: "parcialmente parte partiellement plutot parzialmente piuttosto eher eerder raczej "
        "скорее отчасти",
        0.8: "bastante assez abbastanza ziemlich uberwiegend weitgehend redelijk tamelijk dosc "
        "довольно",
        2: "muy mucho muito tres beaucoup molto sehr stark starke viel zeer heel erg sterk "
        "bardzo очень",
        3: "totalmente completamente plenamente extremadamente extremamente absolutamente "
        "fuertemente fortemente tout totalement completement entierement extremement fortement "
        "absolument tutto pienamente assolutamente estremamente decisamente moltissimo muchisimo "
        "enormement voll ganz vollig vollkommen ausserst absolut uberhaupt gar helemaal volledig "
        "uiterst zdecydowanie calkowicie zupelnie wcale ogole полностью совершенно абсолютно "
        "совсем краине",
    }
)
# Words that turn a pole into its opposite, and how strongly.
_NEGATIONS = _by_word(
    {
        0.4: "poco po pouco peu wenig weniger kaum weinig malo мало",
        1: "no nao pas non sin sem sans senza nicht niet nie не",
        3: "nada niente nulla affatto",
    }
)
_MIDDLE = re.compile(
    r"(ni|nem|nao|ne|ani|ни) .+ (ni|nem|ne|ani|ни) .+|niet .+ niet .+|.+ noch .+"
    r"|neutr\w+|indif+eren\w+|indecis\w+|teils.*|teilweise|unentschieden|weder noch|неитральн\w+"
    r"|regular|razoavel|aceptable|moyen(ne)?|passable|medi[oa]|normale?|sufficiente|mittel\w*"
    r"|befriedigend|voldoende|gemiddeld|sredni\w*|przecietn\w+|средн\w+|удовлетворительн\w+"
    r"|(a|as|algumas|algunas) ve[cz]es|de vez e[nm] [cq]uando|ocasionalmente|parfois|quelquefois"
    r"|de temps en temps|a volte|qualche volta|talvolta|manchmal|gelegentlich|soms|af en toe"
    r"|czasami|czasem|иногда|nie mam zdania"
)
# Poles whose opposite is another word: the scale's name, and each stem's place on it.
_POLES: dict[str, dict[float, str]] = {
    "often": {
        -9: "nunca jama mai$ nie$ niemals nooit nigdy никогда",
        -1: "rar[aeo] pocas poucas selten zelden rzadko редко",
        1: "menudo fre[cq]uen muchas muitas souvent spesso oft$ haufig vaak czesto часто",
        4: "meist",
        9: "siempre sempre toujours immer altijd zawsze всегда",
    },
    "good": {
        -9: "pes+im ungenugend",
        -1: "mal[oa]?$ ma$ mau$ mauvais deficien ruim cattiv scars schlecht "
        "slecht mangelhaft zl[aey]$ плох",
        -0.4: "mediocre matig ausreichend",
        1: "buen bien$ bo[ma]$ bon(ne)?$ buon gut$ goed$ dobr хорош",
        9: "ex[cz]el ot+im eccell ausgezeichnet hervorragend uitstekend doskonal отличн",
    },
    "high": {
        -1: "baj[oa] baix[oa] faible bas(se|s[oa])?$ niedrig gering laag$ nisk низк",
        1: "alt[oa]$ eleve haut hoch$ hoog$ wysok высок",
    },
    "agree": {
        -1: "discord lehn ablehn",
        1: "concord stimm zustimm",
    },
    "easy": {
        -1: "dif+icil schwer schwierig moeilijk trudn трудн сложн",
        1: "facil einfach (ge)?makkelijk latw легк",
    },
}
_STEMS = [
    (re.compile(stem), scale, place)
    for scale, places in _POLES.items()
    for stem, place in _by_word(places).items()
]
_OPPOSING = ("des", "dis", "nie", "не", "in", "im", "un", "on", "me", "s")
_ALMOST = word_set("casi quase quasi presque fast bijna prawie почти")
_FILLERS = word_set(
    "de d con com en em a du del per in fait un um ein een e y et und mee zu ab ich je suis ne "
    "estoy estou sono sie w vez veces vezes я"
)
_STEM_LETTERS = 5  # enough to tell words apart, and short of their endings
_NOT_ACCENTS = str.maketrans({"ł": "l"})


def folded_words(text: str) -> list[str]:
    """The words in lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_NOT_ACCENTS))
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def european_ranks(answers: list[str]) -> list[float] | None:
    """The place of each answer, with 0 in the middle, if all are on one scale."""
    phrases = [folded_words(answer) for answer in answers]
    if not all(phrases):
        return None
    is_frequency = any(
        _pole(word, ())[0] == "often" for p in phrases for word in p if word != "nie"
    )
    stems = {word[:_STEM_LETTERS] for phrase in phrases for word in phrase}
    ranks, scales = [], []
    for phrase in phrases:
        if _MIDDLE.fullmatch(" ".join(phrase)):
            ranks.append(0.0)
            continue
        poles = [word for word in phrase if _is_pole(word, phrase, is_frequency)]
        if len(poles) > 1 or all(word in _FILLERS for word in phrase):
            return None
        scale, place = _pole(poles[0], stems) if poles else (None, 1.0)
        scales += [scale] if poles else []
        ranks.append(_graded(place, ["" if word in poles else word for word in phrase]))
    # A bare degree, such as "mucho", fits any scale. "No", "Regular" and any word are not one.
    has_degree = any(word in _DEGREES for phrase in phrases for word in phrase)
    return ranks if len(set(scales)) <= 1 and (has_degree or len(scales) > 1) else None


def _is_pole(word: str, phrase: list[str], is_frequency: bool) -> bool:
    if word == "nie":  # "never" in German, and "not" in Polish
        return is_frequency
    if word == "malo":  # "bad" in Spanish, and "little" in Polish
        return word == phrase[-1]
    return not any(word in known for known in (_DEGREES, _NEGATIONS, _ALMOST, _FILLERS))


def _pole(word: str, stems: Collection[str]) -> tuple[str, float]:
    """The scale that a word belongs to, and its place. `stems` are those of all the answers."""
    for stem, scale, place in _STEMS:
        if stem.match(word):
            return scale, place
    for prefix in filter(word.startswith, _OPPOSING):
        positive = word.removeprefix(prefix)[:_STEM_LETTERS]
        if len(positive) > 3 and positive in stems:
            return positive, -1.0
    return word[:_STEM_LETTERS], 1.0


def _graded(place: float, modifiers: list[str]) -> float:
    """A pole's place, given the words round it."""
    degree = max((_DEGREES[word] for word in modifiers if word in _DEGREES), default=1.0)
    negations = [_NEGATIONS[word] for word in modifiers if word in _NEGATIONS]
    if {"un", "um", "ein"} & {*modifiers}:  # "un peu" affirms, where "peu" denies
        return place * 0.4
    if _ALMOST.intersection(modifiers):
        return place * 0.8 * (-max(negations) if negations else 1)
    if not negations:
        return place * degree
    # "Pas très" and "nicht ganz" are milder than "pas" and "nicht".
    pairs = pairwise(word for word in modifiers if word != "del")
    denies_degree = any(first in _NEGATIONS and _DEGREES.get(then, 0) > 1 for first, then in pairs)
    if max(negations) == 1 and (degree == 2 or denies_degree):
        return -place * 0.4
    return -place * max(negations) * degree
