"""Which columns are ordered, and that every method uses the order."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixscale import KAMILA
from mixscale.data.infer.wordings import scale_order

SCALES = [
    "Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly agree",
    "Very dissatisfied|Somewhat dissatisfied|Neutral|Somewhat satisfied|Very satisfied",
    "Not at all important|Slightly important|Moderately important|Extremely important",
    "Very unlikely|Unlikely|Likely|Very likely",
    "never|rarely|sometimes|often|always",
    "Never|Monthly|Weekly|Daily",
    "Poor|Fair|Good|Very good|Excellent",
    "1 - Not at all|2|3|4|5 - Totally",
    "Very unfavorably|Somewhat unfavorably|Neither (neutral)|Somewhat favorably|Very favorably",
    "Under 18|18-29|30-44|45 to 60|> 60",
    "$0 - $24,999|$25,000 - $49,999|$50k - $149,999|$150,000+",
    "0|1|2|3 or more",
    "Less than $40k|$40-75k|$75-125k|$125k or more",
    "Low risk|Medium risk|High risk",
    "Non-Travel|Travel_Rarely|Travel_Frequently",
    "4 GB|8 GB|16 GB",
    "Muy en desacuerdo|En desacuerdo|Ni de acuerdo ni en desacuerdo|De acuerdo|Muy de acuerdo",
    "Muy insatisfecha|Insatisfecha|Indiferente|Satisfecha|Muy satisfecha",
    "Nada importante|Poco importante|Algo importante|Bastante importante|Muy importante",
    "Nada|Poco|Bastante|Mucho",
    "Nunca|Casi nunca|A veces|A menudo|Casi siempre|Siempre",
    "Muy malo|Malo|Regular|Bueno|Muy bueno|Excelente",
    "Discordo totalmente|Discordo|Não concordo nem discordo|Concordo|Concordo totalmente",
    "Péssimo|Ruim|Regular|Bom|Ótimo",
    "Pas du tout d'accord|Pas d'accord|Plutôt pas d'accord|Plutôt d'accord|Tout à fait d'accord",
    "Pas du tout satisfait(e)|Peu satisfait(e)|Assez satisfait(e)|Très satisfait(e)",
    "Jamais|Rarement|Parfois|Souvent|Très souvent|Toujours",
    "Molto in disaccordo|In disaccordo|Né d'accordo né in disaccordo|D'accordo|Molto d'accordo",
    "Per niente|Poco|Abbastanza|Molto|Moltissimo",
    "Stimme überhaupt nicht zu|Stimme eher nicht zu|Teils/teils|Stimme zu|Stimme voll und ganz zu",
    "Trifft gar nicht zu|Trifft nicht ganz zu|Trifft eher zu|Trifft völlig zu",
    "Sehr unzufrieden|Eher unzufrieden|Weder noch|Eher zufrieden|Sehr zufrieden",
    "Nie|Selten|Manchmal|Oft|Immer",
    "1 - Sehr schlecht|2 - Schlecht|3 - Mittel|4 - Gut|5 - Sehr gut",
    "Helemaal mee oneens|Mee oneens|Neutraal|Mee eens|Helemaal mee eens",
    "Zdecydowanie się nie zgadzam|Raczej się nie zgadzam|Raczej się zgadzam|Zgadzam się",
    "Полностью не согласен|Скорее не согласен|Скорее согласен|Полностью согласен",
    "Bajo|Medio|Alto",
    "$|$$|$$$",
    "★☆☆|★★☆|★★★",
]


@pytest.mark.parametrize("scale", SCALES)
def test_the_usual_wordings_are_put_in_order(scale):
    assert scale_order({*scale.split("|"), "Don't know", "Weiß nicht", "-1"}) == scale.split("|")


@pytest.mark.parametrize(
    "levels",
    [
        *("red|green|blue", "good|bad|ugly", "1-5|3-8|9-12", "A1|A2|A3", "10-20|31-47|60-75"),
        *("No|Regular|Premium", "Muy bueno|Muy caro|Malo", "Norte|Sur|Media", "3 days|1 week|2 GB"),
    ],
)
def test_other_words_have_no_order(levels):
    assert scale_order(levels.split("|")) is None


@pytest.mark.parametrize(
    "levels", ["😀|😐|🙁", "Corner|Market|----", "Agree|Disagree|!!", "_|__|'", "1 -|2 ?|3 !"]
)
def test_names_and_levels_need_no_letter_or_digit(read, levels):
    cells = levels.split("|")
    frame = pd.DataFrame({cells[-1]: cells * 10, "%": [1, 2, 3] * 10, "()": np.arange(30) ** 1.1})
    column = read(frame)[0].columns[0]
    assert (column.kind, set(column.levels)) == ("nominal", set(cells))


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("YrSold", [2006, 2007, 2008, 2010] * 30, "ordinal"),
        ("Cond", np.repeat(np.arange(1, 10), [1, 3, 8, 20, 40, 25, 14, 6, 3]), "ordinal"),
        ("Pool", [0] * 116 + [480, 512, 555, 738], "numeric"),
        ("SubClass", [20, 30, 40, 45, 50, 60, 70, 75, 80, 120, 160, 190] * 10, "nominal"),
        ("#", np.random.default_rng(0).permutation(np.arange(120) * 9 // 10 + 1), "ignored"),
        ("entry", np.arange(120) * 9 // 10 + 1, "ignored"),
        ("days", np.sort(np.random.default_rng(0).integers(120, size=120)), "numeric"),
    ],
)
def test_whole_numbers_are_read_by_their_meaning(read, name, values, kind):
    frame = pd.DataFrame({name: values, "x": np.random.default_rng(1).normal(size=120)})
    assert read(frame)[0].columns[0].kind == kind


def test_a_column_on_the_range_of_several_named_scales_is_one(read):
    names = ["JobSatisfaction", "PayRating", "ServiceScore", "JobInvolvement", "Region"]
    frame = pd.DataFrame(np.random.default_rng(0).integers(1, 5, (200, 5)), columns=names)
    assert [column.kind for column in read(frame)[0].columns] == ["ordinal"] * 4 + ["nominal"]


def ratings(n_points, n_rows=150):
    rng = np.random.default_rng(0)
    truth = np.arange(n_rows) % 3
    means = np.array([[0.15, 0.5, 0.85], [0.5, 0.85, 0.15], [0.85, 0.15, 0.5]]).repeat(2, axis=1)
    points = np.clip(rng.normal(means[truth], 0.15) * n_points, 0, n_points - 1).astype(int)
    return pd.DataFrame(points + 1).add_prefix("q"), truth


def test_ratings_keep_their_order_as_numbers_or_as_words(read):
    frame, truth = ratings(5)
    worded = frame.map(lambda point: SCALES[0].split("|")[point - 1])
    np.testing.assert_allclose(read(worded)[1].numeric, read(frame)[1].numeric, atol=1e-6)
    model = KAMILA(3, random_state=0).fit(worded)
    assert adjusted_rand_score(truth, model.labels_) > 0.9
    assert set(model.profile()["q0"]) <= set(SCALES[0].split("|"))


@pytest.mark.parametrize("n_levels", [4, 5, 8])
def test_codes_that_share_a_range_are_seldom_taken_for_ratings(read, n_levels):
    kinds = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        truth = rng.integers(4, size=400)
        favourites = rng.integers(n_levels, size=(4, 5))[truth]
        codes = np.where(
            rng.random((400, 5)) < 0.5, favourites, rng.integers(n_levels, size=(400, 5))
        )
        kinds += [column.kind for column in read(codes + 1)[0].columns]
    assert kinds.count("ordinal") <= 0.2 * len(kinds)


def test_an_answer_off_the_scale_is_missing_with_a_notice(read):
    schema, rows = read({"q": ["Poor", "Fair", "Good", "Don't know"] * 5})
    assert np.isnan(rows.numeric[:, 0]).tolist() == [False, False, False, True] * 5
    assert "Don't know" in schema.notices[0]


def test_counts_are_ordered_and_codes_are_not(read):
    rng = np.random.default_rng(0)
    group = rng.integers(6, size=500)
    frame = {
        "v1": rng.poisson(1.2, 500),
        "kids": rng.integers(3, size=500),
        "cp": rng.choice([1, 2, 3, 4], 500, p=[0.08, 0.17, 0.28, 0.47]),
        "region": rng.poisson(1.2, 500),
        "v2": group + 1,
        "x": np.array([0, 5, 1, 4, 0, 2])[group] + rng.normal(size=500),
    }
    kinds = [column.kind for column in read(frame)[0].columns]
    assert kinds == ["ordinal", "ordinal", "nominal", "nominal", "nominal", "numeric"]
