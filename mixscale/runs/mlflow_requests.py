"""The two places where MLflow's scoring server would spoil a request before a model sees it.

Its CSV parser takes levels such as NA and None for gaps. Its parser of JSON rows under "instances"
or "inputs" joins the values of different rows if some omit a key, and gives all values in a row one
type. Neither has a setting, so both are wrapped. Other models get the same input as before.
"""

import io
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

_LOADER = "mixscale.runs.mlflow_model"
_TEXT = "_mixscale_csv"


@cache
def keep_requests_whole() -> None:
    """Wrap the parsers, once."""
    from mlflow.pyfunc import scoring_server as server

    server.parse_csv_input = partial(_parse_csv, server.parse_csv_input)
    server._parse_json_data = partial(_parse_json, server._parse_json_data)


def csv_text(data: Any) -> str | None:
    """The body of the CSV request that MLflow made this frame from, if it did."""
    return vars(data).get(_TEXT) if isinstance(data, pd.DataFrame) else None


def _parse_csv(usual: Callable[..., Any], csv_input: Any, schema: Any = None) -> pd.DataFrame:
    from mlflow.types.schema import AnyType

    # Models logged by 0.1 give each input the type "any", for which MLflow itself refuses CSV.
    if schema is not None and all(isinstance(spec.type, AnyType) for spec in schema.inputs):
        return _as_text_cells(csv_input)
    if schema is not None:
        return usual(csv_input, schema)
    is_open = hasattr(csv_input, "read")
    text = csv_input.read() if is_open else Path(csv_input).read_text("utf-8")
    frame = usual(io.StringIO(text))
    object.__setattr__(frame, _TEXT, text)  # unlike `attrs`, it is not copied or stored with it
    return frame


def _as_text_cells(csv_input: Any) -> pd.DataFrame:
    from mlflow import MlflowException

    try:
        return pd.read_csv(csv_input, dtype=object, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise MlflowException.invalid_parameter_value(f"Cannot read the CSV: {error}") from error


def _parse_json(usual: Callable[..., Any], data: Any, metadata: Any, input_schema: Any) -> Any:
    from mlflow.pyfunc import scoring_server as server

    flavor = getattr(metadata, "flavors", {}).get("python_function", {})
    if flavor.get("loader_module") == _LOADER:
        data = dict(server._decode_json_input(data))
        forms = list(data.keys() & server.SUPPORTED_FORMATS)
        if forms in (["instances"], ["inputs"]) and isinstance(data[forms[0]], list):
            data["dataframe_records"] = data.pop(forms[0])
    return usual(data, metadata, input_schema)
