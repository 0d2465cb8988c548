"""What the user is told when Dask fails, on stand-ins for its client and cluster."""

from unittest.mock import MagicMock, Mock

import distributed
import pytest

from suflows import __version__
from suflows._cluster.connection import Cluster, connect
from suflows._errors import DataError, InputFault, Notice


@pytest.fixture
def client(monkeypatch):
    client = MagicMock()
    client.__enter__.return_value = client
    monkeypatch.setattr(distributed, "Client", Mock(return_value=client))
    return client


def fail(error):
    with connect("tcp://127.0.0.1:1", 1, None):
        raise error


@pytest.mark.parametrize(
    ("package", "theirs"), [("distributed", "2024.1.0"), ("python", "3.12.1.final.0")]
)
def test_versions_that_differ_are_blamed_for_a_failure_but_not_for_bad_input(
    client, package, theirs
):
    ours = {"python": "3.11.7.final.0", "dask": "2025.1.0", "distributed": "2025.1.0"}
    client.get_versions.return_value = {
        "client": {"packages": ours},
        "scheduler": {"packages": ours | {"python": "3.11.2.final.0"}},
        "workers": {"w": {"packages": ours | {package: theirs}}},
    }
    cause = f"worker w has {package} {theirs}"
    with pytest.warns(Notice, match=cause), pytest.raises(DataError, match=cause):
        fail(TypeError("an unexpected keyword"))
    with pytest.warns(Notice), pytest.raises(InputFault, match=r"^trace 5$"):
        fail(InputFault("trace 5"))


def test_a_scheduler_that_answers_wrongly_is_not_called_unreachable(client):
    distributed.Client.side_effect = TypeError("an unexpected keyword")
    with pytest.raises(DataError, match=r"cannot join .* versions may differ"):
        fail(KeyError())


def test_a_local_worker_that_dies_at_start_up_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONWARNINGS", "")
    monkeypatch.setattr(distributed, "LocalCluster", Mock(side_effect=RuntimeError("Nanny failed")))
    with pytest.raises(DataError, match="died at start-up"), connect("local", 1, str(tmp_path)):
        pass
    assert not list(tmp_path.iterdir())


def test_a_worker_that_dies_during_the_checks_leaves_the_others_to_be_checked(client):
    client.run.side_effect = [{"a": OSError(), "b": __version__}, {"a": OSError(), "b": ["gone"]}]
    with pytest.raises(DataError, match="worker b cannot see"):
        Cluster(client, "there").check_workers([__file__])
