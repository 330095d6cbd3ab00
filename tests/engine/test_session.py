import socket

import pytest

from mixscale import InputError
from mixscale.engine import ray_session


@pytest.mark.parametrize(("form", "cause"), [("127.0.0.1:{}", "refused"), ("head", "HOST:PORT")])
def test_an_address_with_no_cluster_is_refused_at_once(monkeypatch, form, cause):
    monkeypatch.setattr(ray_session, "_in_session", lambda: False)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=f"Cannot join a Ray cluster.*{cause}"):
            ray_session.ensure_session(form.format(deaf.getsockname()[1]))
