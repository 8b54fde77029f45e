"""A real S3 server (moto) that pages its listings, and fails or stalls when a file tells it to.

    python -m tests.platforms.flaky_s3 PORT CONTROL

CONTROL is a JSON file. With "fail_every": n, each nth request gets a 503. With "stall_at": n, the
nth request from then on that changes anything hangs, after the file CONTROL.stalled has appeared.
With "only": prefix, a request for any other key or listing, or for the bucket itself, gets a 403.
So does a request to read a missing key, as S3 tells that only to those who may list the bucket.
With "no_copies", a request to copy a file gets a 400, as on S3 for one of more than 5 GB.
"""

import itertools
import json
import logging
import os
import sys
import time
from pathlib import Path
from urllib.parse import parse_qs

os.environ["MOTO_S3_DEFAULT_MAX_KEYS"] = "3"

_SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Reduce your request rate.</Message></Error>"
_DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


def is_allowed(environ, prefix):
    key = environ["PATH_INFO"].lstrip("/").partition("/")[2]
    query = parse_qs(environ["QUERY_STRING"], keep_blank_values=True)
    return "delete" in query or (key or query.get("prefix", [""])[0]).startswith(prefix)


def reads_missing(environ):
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    bucket, _, key = environ["PATH_INFO"].lstrip("/").partition("/")
    if environ["REQUEST_METHOD"] not in ("GET", "HEAD") or not key:
        return False
    return s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_object(bucket, key) is None


def serve(port, control):
    from moto.server import create_backend_app
    from werkzeug.serving import run_simple

    s3, requests, changes = create_backend_app("s3"), itertools.count(1), {}

    def app(environ, start_response):
        text = control.read_text()
        rules = json.loads(text)
        environ["QUERY_STRING"] = environ["QUERY_STRING"].replace("max-keys=1000", "max-keys=3")
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            changes[text] = changes.get(text, 0) + 1
            if changes[text] == rules.get("stall_at"):
                control.with_suffix(".stalled").touch()
                time.sleep(3600)
        if next(requests) % rules.get("fail_every", 10**9) == 0:
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            start_response("503 Slow Down", [("Content-Type", "application/xml")])
            return [_SLOW_DOWN]
        if "only" in rules and (not is_allowed(environ, rules["only"]) or reads_missing(environ)):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            start_response("403 Forbidden", [("Content-Type", "application/xml")])
            return [] if environ["REQUEST_METHOD"] == "HEAD" else [_DENIED]
        if "no_copies" in rules and "HTTP_X_AMZ_COPY_SOURCE" in environ:
            start_response("400 Bad Request", [("Content-Type", "application/xml")])
            return [b"<Error><Code>InvalidRequest</Code></Error>"]
        return s3(environ, start_response)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    run_simple("127.0.0.1", port, app, threaded=True)


if __name__ == "__main__":
    serve(int(sys.argv[1]), Path(sys.argv[2]))
