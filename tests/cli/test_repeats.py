"""No setting is dropped in silence because another was given after it."""

import pytest

from ckmeans_spark import InputError
from ckmeans_spark._cli.arguments import parse_job
from ckmeans_spark._settings.options import Options


@pytest.fixture
def parsed(tmp_path):
    def parse(flags="", keys=None):
        words = ["fit", "in.csv", "-o", "out", *flags.split()]
        if keys is not None:
            (tmp_path / "job.toml").write_text(keys)
            words += ["--config", str(tmp_path / "job.toml")]
        return parse_job(words)

    return parse


@pytest.mark.parametrize(
    ("flags", "keys", "message"),
    [
        ("--load-col pop --load-col sales", None, "loadBounds, as in sales=5%"),
        ("-k 3 --k 4", None, "k takes one value, but is given both 3 and 4"),
        ("--output other", None, "both 'out' and 'other'"),
        ("--balanced --no-balanced", None, "both True and False"),
        ("--remote sc://a;token=1 --remote sc://b", None, r"is given two\. "),
        ("--config a.toml", "", "takes one job file"),
        ("--features x,y --features-col v", None, "both name the features"),
        ("--quota F=1: --quotas F=:3", None, "bounds 'F' twice"),
        ("--quota F=:3,M=:3", None, "holds several bounds"),
        ("", "max-size = 5\nmax_size = 6", "both 5 and 6"),
        ("", "k = 5\nk = 6", "cannot be read as TOML"),
    ],
)
def test_two_values_for_one_setting_are_refused(parsed, flags, keys, message):
    with pytest.raises(InputError, match=message):
        parsed(flags, keys)


def test_lists_add_up_and_one_value_may_be_repeated(parsed):
    job = parsed(
        "--features a,b --features c --ignore d --ignore e --fixed-centers 2 --fixed-centers 0 "
        "-k 3 -k 3 --balanced --balanced --load-bounds a=1% --load-bounds b=:9",
        'quota = "age>=18,F=1:"\nquotas = {M = ":2"}',
    )
    assert (job.features, job.ignore) == (["a", "b", "c"], ["d", "e"])
    assert job.params == {
        "k": 3,
        "balanced": True,
        "fixedCenters": [0, 2],
        "loadBounds": {"a": 0.01, "b": [None, 9]},
        "quotas": {"M": [None, 2], "age>=18,F": [1, None]},
    }


def test_a_flag_that_replaces_a_rule_of_the_job_file_says_so(parsed, caplog):
    job = parsed("--quota-col support --max-size 5", 'quota-col = "sex"\nmax-size = 5')
    assert job.params["quotaCol"] == "support"
    assert len(caplog.messages) == 1
    assert "quota-col='sex' of the job file does not apply" in caplog.text


def test_two_keys_for_one_value_of_a_quota_are_refused():
    with pytest.raises(InputError, match="bounds '1' twice"):
        Options.of({"quotaCol": "grade", "quotas": {1: (1, None), "1": (None, 3)}})
