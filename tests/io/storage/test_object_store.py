import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import INSTANCES, cli, clock, python


@pytest.fixture
def bucket():
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = "http://{}:{}".format(*server.get_host_and_port())
    client = boto3.client(
        "s3", "us-east-1", endpoint_url=address, aws_access_key_id="a", aws_secret_access_key="b"
    )
    client.create_bucket(Bucket="fleet")
    variables = {
        "AWS_ENDPOINT_URL": address,
        "AWS_ACCESS_KEY_ID": "a",
        "AWS_SECRET_ACCESS_KEY": "b",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    # With a region and an endpoint in the URI, pyarrow asks nobody else.
    yield client, os.environ | variables, f"?region=us-east-1&endpoint_override={address}"
    server.stop()


def test_instances_and_plans_on_s3(bucket):
    client, variables, query = bucket
    for file in (INSTANCES / "depot").iterdir():
        client.upload_file(str(file), "fleet", f"day/{file.name}")
    day, plan, plans = (f"s3://fleet/{name}{query}" for name in ("day", "plan", "plans"))
    for words in (
        ["solve", day, "--out", plan, "--method", "priced", "--gap", 0.05],
        ["solve", day, "--out", plan, "--previous", plan, "--now", "23:00"],
        ["report", day, plan],
        ["batch", day, "--out", plans],
    ):
        done = cli(*words, env=variables)
        assert done.returncode == 0, done.stderr
    keys = {
        each["Key"] for each in client.list_objects_v2(Bucket="fleet", Prefix="plan")["Contents"]
    }
    files = ("schedule.csv", "summary.json", "unserved.csv")
    assert {key for key in keys if not key.endswith("/")} == {
        "plans/results.csv",
        "plan/report.html",
        *(f"{folder}/{name}" for folder in ("plan", "plans/day") for name in files),
    }
    assert cli("check", f"s3://fleet/nothing{query}", env=variables).returncode == 2


def test_two_writers_on_s3_leave_one_whole_plan(bucket):
    _, variables, query = bucket
    script = (
        "import sys, distsolve; plan = distsolve.solve(sys.argv[1], method=sys.argv[3])\n"
        "for _ in range(4): plan.write(sys.argv[2])"
    )
    day = INSTANCES / "depot"
    plan = f"s3://fleet/plan{query}"
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda m: python(script, day, plan, m, env=variables), ["exact", "paper"]))
    assert cli("check", day, plan, env=variables).returncode == 0


def test_credentials_in_a_uri_are_used_throughout_and_never_shown(bucket, tmp_path):
    client, _, query = bucket
    for name in ("one", "two"):
        for file in clock(tmp_path / name).iterdir():
            for folder in ("days", "actual"):
                client.upload_file(str(file), "fleet", f"{folder}/{name}/{file.name}")
    one, two, actual, plan = (
        f"s3://key:hush@fleet/{name}{query}" for name in ("days/one", "days/two", "actual", "plan")
    )
    variables = os.environ | {"AWS_EC2_METADATA_DISABLED": "true"}
    for words in (
        ["solve", one, "--out", plan],
        ["simulate", one, two, "--actual", actual, "--out", tmp_path / "replays"],
        ["generate", plan.replace("/plan", "/made"), "--family", "paper"],
    ):
        done = cli(*words, env=variables)
        assert done.returncode == 0, done.stderr
        assert "hush" not in done.stdout + done.stderr
