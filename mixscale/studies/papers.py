"""Every table and figure of the five papers, and the built-in study that stands for each."""

from collections.abc import Sequence
from typing import NamedTuple

from mixscale.studies.verdicts import TOLERANCE


class Claim(NamedTuple):
    """What a paper says of an exhibit whose numbers we lack.

    The method, under its name as `published` and with our `default` settings, leads each of the
    `rivals` by more than `least`, on average over the exhibit's designs. With no rivals, it scores
    more than `least`.
    """

    published: str | None
    default: str | None
    rivals: Sequence[str] = ()
    metric: str = "ari"
    least: float = 0.0
    lower_is_better: bool = False


class Exhibit(NamedTuple):
    """A table or figure. With no `study`, the `note` says why.

    It is judged by its `claim`, or else by those published figures of the study that have its
    `source` (by default its label) and match the patterns `designs` and `methods`.
    """

    label: str
    study: str | None = None
    note: str = ""
    source: str = ""
    designs: Sequence[str] = ("*",)
    methods: Sequence[str] = ("*",)
    claim: Claim | None = None


def _no_result(*labels: str) -> list[Exhibit]:
    return [
        Exhibit(label, note="It explains the method or the data, and holds no result.")
        for label in labels
    ]


def _kamila(label: str, study: str, note: str, designs: Sequence[str], claim: Claim) -> Exhibit:
    return Exhibit(label, study, f"Claim: {note}.", designs=designs, claim=claim)


_KAMILA = ("KAMILA, as published", "KAMILA")
_MIXTURES = ("diagonal mixture", "spherical mixture")
_WEIGHTINGS = ("Hennig-Liao", "Modha-Spangler")
_OTHERS = (*_MIXTURES, *_WEIGHTINGS)
_BOTH_OVERLAP = [f"*, overlaps {a} and {b}" for a in (0.3, 0.45) for b in (0.3, 0.45)]
_NUMBERS_OVERLAP = [f"*, overlaps {a} and {b}" for a in (0.3, 0.45) for b in (0.01, 0.15)]
_QUOTED = "Only the figures that the text quotes."
_CALL_CENTRE = "The call-centre data are not available to us."


def _simulation_a(law: str, table: str, mixtures: str, weightings: str) -> list[Exhibit]:
    return [
        _kamila(
            table,
            "kamila-a",
            "it leads on average over all overlaps",
            [f"{law}*"],
            Claim(*_KAMILA, _OTHERS),
        ),
        _kamila(
            mixtures,
            "kamila-a",
            "it leads the mixtures where both kinds of column overlap by 30% or more",
            [law + pattern for pattern in _BOTH_OVERLAP],
            Claim(*_KAMILA, _MIXTURES),
        ),
        _kamila(
            weightings,
            "kamila-a",
            "it leads the weightings where the numbers overlap and the categories are clear",
            [law + pattern for pattern in _NUMBERS_OVERLAP],
            Claim(*_KAMILA, _WEIGHTINGS),
        ),
    ]


_FOSS = [
    *(
        Exhibit(f"{kind} {n}", "kamila-weights", _QUOTED, "section 2.2", [f"{n} categorical*"])
        for kind in ("table", "figure")
        for n in (1, 2)
    ),
    *_no_result("table 3", "table 9"),
    *_simulation_a("kurtosis", "table 4", "figure 3", "figure 5"),
    *_simulation_a("skewness", "table 5", "figure 4", "figure 6"),
    Exhibit("table 6", "kamila-b", _QUOTED, "section 4.3"),
    _kamila(
        "table 7",
        "kamila-c",
        "elliptical KAMILA leads the full mixture on heavy tails",
        ["p-normal"],
        Claim("KAMILA elliptical, as published", "KAMILA elliptical", ["full mixture"]),
    ),
    _kamila(
        "table 8",
        "kamila-d",
        f"the methods are level, taken as no rival being {TOLERANCE} ahead",
        ["n=*"],
        Claim(*_KAMILA, ["diagonal mixture", "Modha-Spangler"], least=-TOLERANCE),
    ),
    Exhibit("figure 7", "kamila-d", "Times are those of a program; the study's report has ours."),
    Exhibit("figure 8", "kamila-d", "We lack its counts of iterations; the report has ours."),
    _kamila(
        "table 10",
        "kamila-real",
        f"it is close to the best, taken as within {TOLERANCE}",
        ["Australian credit"],
        Claim(*_KAMILA, _OTHERS, "purity", -TOLERANCE),
    ),
    _kamila(
        "table 11",
        "kamila-real",
        "it is the best on the cylinder bands",
        ["cylinder bands"],
        Claim(*_KAMILA, _OTHERS, "purity"),
    ),
    _kamila(
        "table 12",
        "kamila-real",
        "it has the best macro precision on CoIL 2000",
        ["CoIL 2000"],
        Claim(*_KAMILA, _OTHERS, "precision"),
    ),
    *(Exhibit(f"table {n}", note=_CALL_CENTRE) for n in range(13, 17)),
    *(Exhibit(f"figure {n}", note=_CALL_CENTRE) for n in range(9, 13)),
]

_BRINK = [
    Exhibit("table 1", "midacc-shapes"),
    Exhibit(
        "table 2",
        "midacc-shapes",
        "The noise of 0.09 is our reading, picked after seeing the rivals' scores.",
        designs=["II, noise 0.09"],
    ),
    *(Exhibit(f"table {n}", "midacc-noise") for n in (3, 4, 5)),
    Exhibit("table 6", "midacc-k"),
    Exhibit(
        "table 7",
        "midacc-gamma",
        source="table 9",
        methods=["*gamma=loss", "*gamma=distance", "*gamma=model", "KAMILA", "k-prototypes", "HAC"],
    ),
    Exhibit("table 8", "midacc-heart"),
    Exhibit("table 9", "midacc-gamma"),
    Exhibit("table 10", "midacc-weights"),
    Exhibit(
        "figure 1",
        "midacc-gamma",
        source="table 9",
        designs=["III", "IV", "V"],
        methods=["*gamma=0.*", "*gamma=1.0"],
    ),
    Exhibit("figure 2", "midacc-heart", "Only its peak is quoted."),
]

_ONE_TABLE = "Zhang's figures come from one table."
_ZHANG = [
    Exhibit("table 1", "sparse-spherical"),
    Exhibit("table 2", "sparse-moons", _ONE_TABLE),
    Exhibit("table 3", "sparse-sensitivity", _ONE_TABLE),
    Exhibit("table 4", "sparse-golub"),
    Exhibit("table 5", "sparse-golub"),
    *_no_result("figure 1"),
    Exhibit(
        "figure 2",
        "sparse-moons",
        "Claim: it parts the cleaner moons, taken as an ARI over 0.9.",
        designs=["8% noise"],
        claim=Claim("SparseMCC, as published", "SparseMCC", least=0.9),
    ),
    Exhibit(
        "figure 3", "sparse-moons", "It draws table 2's fit.", "table 2", methods=["SparseMCC*"]
    ),
    Exhibit(
        "figure 4",
        "sparse-moons",
        "It draws table 2's rivals, which run here with our defaults.",
        "table 2",
        methods=["k-prototypes", "KAMILA", "sparse k-means", "HAC"],
    ),
    Exhibit(
        "figure 5",
        "sparse-neighbours",
        "Claim: the scaled distance finds better neighbours than Gower's.",
        claim=Claim("scaled K=5", "scaled K=5", ["Gower K=5"], "edges_within_classes"),
    ),
    *(
        Exhibit(
            figure, "sparse-golub", f"Judged by its peak, {table}.", table, methods=["SparseMCC*"]
        )
        for figure, table in (("figure 6", "table 4"), ("figure 7", "table 5"))
    ),
    Exhibit(
        "figure 8",
        "sparse-golub-neighbours",
        "Claim: under half the neighbours are right in the independent table.",
        designs=["independent"],
        claim=Claim("K=5", None, (), "edges_within_classes", -0.5, lower_is_better=True),
    ),
]

_CHOI = [
    *(Exhibit(f"table {n}", "regclustmd-main") for n in (1, 2)),
    *(Exhibit(f"table {n}", "regclustmd-sensitivity") for n in (3, 4, 5, 6)),
    Exhibit("table 7", "regclustmd-real"),
    Exhibit("table 8", "regclustmd-real", "Only three of its rows are legible in our copy."),
    *(Exhibit(f"figure {n}", "regclustmd-groups", "Judged by the G chosen.") for n in (1, 2)),
]

_SIZES = Claim("PGMM, as published", "PGMM", ["GMM"], "size_error", lower_is_better=True)
_SIZES_NOTE = "Claim: the size model recovers uneven sizes better than GMM."
_WANG = [
    *_no_result("table I"),
    Exhibit("table II", "pgmm-synthetic", "Their generator is not printed."),
    Exhibit("table III", "pgmm-heart", "Its figures cannot be ARIs. Its Walmart row is not run."),
    *_no_result("table IV"),
    Exhibit("figure 1", note="It is an illustration, on data that are not given."),
    *_no_result("figure 2"),
    Exhibit("figure 3", "pgmm-sizes", _SIZES_NOTE, designs=["2"], claim=_SIZES),
    Exhibit("figure 4", "pgmm-heart-sizes", _SIZES_NOTE, claim=_SIZES),
]

EXHIBITS = {
    "KAMILA": _FOSS,
    "MIDACC": _BRINK,
    "SparseMCC": _ZHANG,
    "regClustMD": _CHOI,
    "PGMM": _WANG,
}
