"""Designs behind an S3 server on loopback."""

import logging
import threading

import numpy as np
import pandas as pd
import pytest
import s3fs
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

import bigvar
from bigvar.files.location import Location
from tests import samples

X, Y = samples.genotypes(np.random.default_rng(5), p=40)
EXPECTED = bigvar.estimate(X, Y).sigma2
SECRET = "dummy-secret-key"


class Server:
    """moto, behind a switch that answers some requests with an error."""

    def __init__(self):
        self.app, self.failures, self.code = DomainDispatcherApplication(create_backend_app), 0, ""

    def __call__(self, environ, respond):
        if self.failures <= 0:
            return self.app(environ, respond)
        self.failures -= 1
        body = f"<Error><Code>{self.code}</Code><Message>no {SECRET}</Message></Error>".encode()
        status = "403 Forbidden" if self.code == "AccessDenied" else "500 Error"
        respond(status, [("Content-Length", str(len(body)))])
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    folder, switch = tmp_path_factory.mktemp("bucket"), Server()
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, switch, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
            "AWS_ACCESS_KEY_ID": "dummy-id",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
            "AWS_CONFIG_FILE": str(folder / "none"),
            "AWS_SHARED_CREDENTIALS_FILE": str(folder / "none"),
            "NO_PROXY": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        patch.setattr(s3fs.S3FileSystem, "retries", 1)  # leave the retrying to bigvar
        patch.setattr("bigvar.files.location.RETRY_SECONDS", (0.01,) * 3)
        samples.write_bed(folder / "x.bed", X)
        samples.write_zarr(folder / "x.zarr", X, (61, 10))
        samples.write_csv(folder / "x.csv", X)
        samples.write_table(folder / "y.csv", {"y": Y})
        pd.DataFrame(X).rename(columns=str).to_parquet(folder / "x.parquet")
        files = s3fs.S3FileSystem()
        files.mkdir("data")
        files.put(f"{folder}/", "data/", recursive=True)
        switch.options = {
            "key": "dummy-id",
            "secret": SECRET,
            "endpoint_url": settings["AWS_ENDPOINT_URL"],
        }
        yield switch
        s3fs.S3FileSystem.clear_instance_cache()
    server.shutdown()


@pytest.mark.parametrize("name", ["x.zarr", "x.bed", "x.csv", "x.parquet"])
def test_passing_errors_are_retried(s3, name):
    s3.failures, s3.code = 2, "InternalError"
    design = samples.in_blocks(f"s3://data/{name}", 10)
    s3.failures = 3
    result = bigvar.estimate(design, "s3://data/y.csv")
    assert s3.failures <= 0
    s3.failures = 3
    again = bigvar.estimate(design, Y)
    s3.failures = 0
    assert [result.sigma2, again.sigma2] == pytest.approx([EXPECTED] * 2)


@pytest.mark.parametrize("name", ["x.zarr", "x.bed"])
@pytest.mark.parametrize(
    ("code", "kind"), [("AccessDenied", bigvar.InputError), ("InternalError", OSError)]
)
def test_a_lasting_error_is_reported_without_credentials(s3, name, code, kind):
    design = bigvar.open_design(f"s3://data/{name}", storage_options=s3.options)
    s3.failures, s3.code = 10**6, code
    try:
        with pytest.raises(kind, match=f"cannot read s3://data/{name}") as caught:
            bigvar.estimate(design, Y)
    finally:
        s3.failures = 0
    assert SECRET not in str(caught.value) + repr(design)
    assert caught.value.__cause__ is None


def test_an_absent_object(s3):
    with pytest.raises(bigvar.InputError, match="does not exist"):
        bigvar.open_design("s3://data/other.zarr")


def test_credentials_in_a_url_are_never_shown():
    location = Location.of("https://me:hunter2@127.0.0.1/a/x.bed?X-Amz-Signature=abc")
    assert str(location.with_suffix(".bim")) == "https://127.0.0.1/a/x.bim"
    assert location.with_suffix(".bim").address.endswith("/a/x.bim?X-Amz-Signature=abc")


def test_workers_read_the_store_themselves(s3, client):
    design = bigvar.open_design("s3://data/x.zarr", storage_options=s3.options)
    assert bigvar.estimate(samples.in_blocks(design, 10), Y).sigma2 == pytest.approx(EXPECTED)


def test_results_hold_no_credentials(s3, tmp_path, command):
    status, out, err = command("estimate", "s3://data/x.bed", "s3://data/y.csv", "--out", tmp_path)
    written = "".join(path.read_text() for path in tmp_path.rglob("*.*") if path.is_file())
    assert (status, "s3://data/x.bim" in written) == (0, True)
    assert SECRET not in written + out + err
