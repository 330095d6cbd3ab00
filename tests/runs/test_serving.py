"""Requests, through MLflow's own handler, get the answers that `predict` gives."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mixscale import KAMILA, InputError, MixscaleWarning
from mixscale.runs.mlflow_model import model_files
from mixscale.runs.mlflow_writer import _model_folder
from mixscale.runs.table import versions

RELEASED = Path(__file__).parents[1] / "fixtures" / "releases" / "a42316d" / "mlflow"

pytestmark = pytest.mark.filterwarnings("ignore::mixscale.MixscaleWarning")


def draw(n_rows, seed):
    """Groups that only the levels NA and None tell apart."""
    rng = np.random.default_rng(seed)
    group = rng.integers(0, 3, n_rows)
    columns = {
        "income": (50 + 3 * group + rng.normal(0, 4, n_rows)).round(2),
        "region": np.array(["NA", "None", "EU"])[group],
        "cover": np.array(["None", "null", "NA"])[group],
        "code": rng.choice(["007", "7a", "x"], n_rows),
        "member": rng.random(n_rows) < 0.2 + 0.3 * group,
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def model():
    return KAMILA(3, random_state=0).fit(draw(1500, 0))


def logged(model, scratch):
    model.save(file := scratch / "model.mixscale")
    return _model_folder(str(file), {"MLmodel": model_files(model, versions())["MLmodel"]}, {})


@pytest.fixture(scope="module")
def folder(model, tmp_path_factory):
    with logged(model, tmp_path_factory.mktemp("served")) as folder:
        yield folder


def load(folder, **options):
    import mlflow.pyfunc

    return mlflow.pyfunc.load_model(str(folder), suppress_warnings=True, **options)


@pytest.fixture
def served(folder):
    return load(folder)


def post(served, body, kind="application/json"):
    from mlflow.pyfunc.scoring_server import invocations

    body = json.dumps(body).encode() if isinstance(body, dict) else body
    answer = invocations(body, kind, served, served.metadata.get_input_schema())
    return json.loads(answer.response)["predictions"]


def requests_for(rows):
    """The same rows by every route. Those that can, omit the keys of gaps."""
    split = json.loads(rows.to_json(orient="split"))
    full = json.loads(rows.to_json(orient="records"))
    sparse = [{key: value for key, value in row.items() if value is not None} for row in full]
    for form in ("dataframe_records", "instances", "inputs"):
        yield from ([{form: records}] for records in (full, sparse, split["data"]))
    yield [{"dataframe_split": split}]
    yield [{"inputs": {name: [row[name] for row in full] for name in rows}}]
    yield rows.to_csv(index=False).encode(), "text/csv"
    yield rows.to_parquet(), "application/vnd.apache.parquet"


@pytest.mark.parametrize("n_rows", [1, 2, 1500])
def test_every_route_gives_predicts_labels(n_rows, model, served):
    rows = draw(n_rows, 1).astype({"member": object})
    rows = rows.mask(np.random.default_rng(n_rows).random(rows.shape) < 0.2)
    for request in requests_for(rows):
        assert post(served, *request) == model.predict(rows).tolist(), request


def test_the_levels_decide_labels_so_that_losing_them_would_show(model):
    rows = draw(300, 1)
    spoilt = pd.read_csv(io.StringIO(rows.to_csv(index=False)))
    assert (model.predict(spoilt) != model.predict(rows)).sum() > 30


def test_rows_that_omit_different_keys_stay_apart(model, served):
    rows = [{"region": "NA"}, {"cover": "null"}]
    expected = model.predict(pd.DataFrame(rows, columns=model.feature_names_in_)).tolist()
    with pytest.warns(MixscaleWarning, match="omitted 'income'"):
        assert post(served, {"instances": rows}) == expected
    assert post(served, {"inputs": rows[0]}) == expected[:1]
    assert len(set(expected)) == 2


def test_names_and_scores_come_on_request(model, served, folder):
    rows = draw(40, 2)
    options = {"names": True, "scores": True}
    records = json.loads(rows.to_json(orient="records"))
    answer = pd.DataFrame(post(served, {"dataframe_records": records, "params": options}))
    assert list(answer) == ["cluster", "cluster_name", "firmness", "unusualness"]
    assert answer["cluster"].tolist() == model.predict(rows).tolist()
    assert answer["cluster_name"].tolist() == model.predict(rows, names=True).tolist()
    np.testing.assert_allclose(answer["unusualness"], -model.score_samples(rows), rtol=1e-6)
    by_csv = post(load(folder, model_config=options), rows.to_csv(index=False), "text/csv")
    pd.testing.assert_frame_equal(pd.DataFrame(by_csv), answer)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"instances": [{"income": "plenty"}]}, "'income' .* is not numeric: row 1 has 'plenty'"),
        ({"instances": [{"Income": 3, "region": "EU"}]}, "has 'Income', but not .* 'income'"),
        ({"instances": [{"height": 3}]}, "none of the model's columns"),
        ({"instances": []}, "no columns|no rows"),
        ({"inputs": {"income": [1, 2], "region": ["EU"]}}, "do not make a table"),
        ({"inputs": "table.csv"}, "Expected a table"),
        ({"prompt": "hello"}, "none of the model's columns"),
        ("income,region\n1,EU\n", "needs columns that the request lacks: 'cover'"),
    ],
)
def test_a_bad_request_gets_its_cause(body, cause, served):
    with pytest.raises(InputError, match=cause) as raised:
        post(served, body, "text/csv" if isinstance(body, str) else "application/json")
    assert raised.value.get_http_status_code() == 400


def test_a_path_is_not_opened(served, tmp_path):
    draw(5, 1).to_csv(path := tmp_path / "rows.csv")
    with pytest.raises(InputError, match="Send rows"):
        served.predict(str(path))


def test_columns_that_spark_has_numbered_go_by_position(model, served):
    rows = draw(20, 1)
    assert (served.predict(rows.set_axis(list("01234"), axis=1)) == model.predict(rows)).all()


def test_rows_that_are_grouped_come_back_with_their_keys(tmp_path):
    rows = draw(600, 5).assign(customer=np.random.default_rng(0).permutation(600) % 100)
    model = KAMILA(3, per="customer", random_state=0).fit(rows)
    with logged(model, tmp_path) as folder:
        served = load(folder)
    expected = pd.DataFrame({"customer": range(100), "cluster": model.labels_}).to_dict("records")
    assert post(served, {"instances": rows.to_dict("records")}) == expected
    assert post(served, rows.to_csv(index=False), "text/csv") == expected
    answer = served.predict(rows.drop(columns="code"))
    assert answer["cluster"].tolist() == model.predict(rows.assign(code=None)).tolist()
    with pytest.raises(InputError, match="lacks: 'customer'"):
        served.predict(rows.drop(columns="customer"))


def test_drift_shows_over_requests_too_small_to_show_it(served):
    def warnings_for(rows, size):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for at in range(0, len(rows), size):
                served.predict(rows[at : at + size])
        return [str(each.message) for each in caught if "Over the last" in str(each.message)]

    assert warnings_for(draw(1024, 3), 16) == []
    [message] = warnings_for(draw(32, 4).eval("income = income + 10"), 1)
    assert "last 32 rows" in message and "'income'" in message


def test_other_models_get_the_input_that_they_did(served):
    from mlflow.models import Model
    from mlflow.pyfunc import scoring_server

    text = "a,b\nNA,1\nx,2\n"
    parsed = scoring_server.parse_csv_input(io.StringIO(text))
    pd.testing.assert_frame_equal(parsed, pd.read_csv(io.StringIO(text)))
    request = scoring_server._parse_json_data('{"instances": [[1, 2]]}', Model(), None)
    assert isinstance(request.data, np.ndarray)


def test_a_model_that_was_logged_by_a_release_serves():
    rows = pd.read_csv(RELEASED / "predicted.csv", keep_default_na=False)
    expected, served = rows.pop("predicted").tolist(), load(RELEASED / "model")
    assert served.predict(rows).tolist() == expected
    assert post(served, rows.to_csv(index=False), "text/csv") == expected
    assert post(served, {"instances": rows.to_dict("records")}) == expected
