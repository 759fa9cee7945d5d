import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pytest
from hypothesis import settings

from invbatch.cli import run

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "invbatch"]
THREE = {
    "sku": ["A", "B", "C"],
    "demand": [1500, 1500, 2500],
    "unit_cost": [60, 30, 80],
    "order_cost": [60] * 3,
    "holding_rate": [0.18] * 3,
}


class Done(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())

    def call(*arguments):
        words = arguments[0].split() if len(arguments) == 1 else list(map(str, arguments))
        return Done(run(words), *capsys.readouterr())

    return call


@pytest.fixture
def three(tmp_path):
    pl.DataFrame(THREE).write_csv(tmp_path / "three.csv")
    return tmp_path / "three.csv"


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("INVBATCH_DATA"):
        pytest.skip("INVBATCH_DATA does not name the folder of public data sets")
    return Path(os.environ["INVBATCH_DATA"])


@pytest.fixture(scope="session")
def object_store():
    """The environment for a local S3 server with a bucket named `planning`."""
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = "http://127.0.0.1:{}".format(server.get_host_and_port()[1])  # noqa: UP032
    keys = {"aws_access_key_id": "testing", "aws_secret_access_key": "testing"}
    client = boto3.client("s3", endpoint_url=address, region_name="us-east-1", **keys)
    client.create_bucket(Bucket="planning")
    settings = {
        "AWS_ENDPOINT_URL": address,
        "AWS_REGION": "us-east-1",
        "AWS_ALLOW_HTTP": "true",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    yield client, settings | {name.upper(): value for name, value in keys.items()}
    server.stop()


def spawn(*arguments, environment=None, **options):
    words = [*COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(words, env=os.environ | (environment or {}), **pipes, **options)


def finish(process):
    out, err = process.communicate(timeout=240)
    assert "Traceback" not in err, err
    return Done(process.returncode, out, err)
