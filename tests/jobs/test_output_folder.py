import itertools
import json

import pytest

from ckmeans_spark._jobs.output_folder import OutputFolder

from ..commands import only_on


def publish(engine, folder, text):
    with OutputFolder(engine, str(folder), overwrite=True).staging() as stage:
        (stage / "assignments.csv").write(text)
        (stage / "summary.json").write(
            json.dumps({"format_version": 1, "sizes": text, "lower_bound": 0})
        )


def whole(folder):
    """The result in a folder, if both of its files are there and agree."""
    text = (folder / "assignments.csv").read_text()
    assert json.loads((folder / "summary.json").read_text())["sizes"] == text
    return text


class Killed(BaseException):
    pass


def test_a_kill_at_any_step_leaves_a_whole_result(engine, tmp_path, monkeypatch):
    kind = type(engine.path("/"))
    for allowed in itertools.count():
        folder = tmp_path / str(allowed) / "out"
        publish(engine, folder, "old")
        steps = itertools.count()

        def mortal(method, steps=steps, allowed=allowed):
            def step(*arguments):
                if next(steps) >= allowed:  # Once dead, the process cannot clean up either.
                    raise Killed
                return method(*arguments)

            return step

        with monkeypatch.context() as patch:
            for name in ("write", "move_to", "delete"):
                patch.setattr(kind, name, mortal(getattr(kind, name)))
            try:
                publish(engine, folder, "new")
                break
            except Killed:
                pass
        OutputFolder(engine, str(folder), overwrite=True)  # What the next run does first.
        assert whole(folder) == "new" or (folder / "_SUCCESS").exists()
        publish(engine, folder, "next")
        assert (whole(folder), list(folder.parent.iterdir())) == ("next", [folder])
    assert allowed >= 7


@pytest.mark.parametrize("name", ["notes.txt", "summary.json"])
def test_a_folder_that_is_not_our_output_is_never_replaced(engine, tmp_path, name):
    (tmp_path / name).write_text("{}")
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(ValueError, match="replaces only an earlier output"):
            publish(engine, target, "new")
    assert (tmp_path / name).read_text() == "{}"


@only_on("spark", slow=False)
def test_it_works_on_another_file_system(spark, engine, tmp_path):
    """Hadoop's view file system stands in for any that is not the local one."""
    spark.conf.set("fs.viewfs.mounttable.shelf.link./data", tmp_path.as_uri())
    try:
        for text in ("old", "new"):
            publish(engine, "viewfs://shelf/data/out", text)
    finally:
        spark.conf.unset("fs.viewfs.mounttable.shelf.link./data")
    assert whole(tmp_path / "out") == "new"
    assert (tmp_path / "out" / "_SUCCESS").exists()


def test_every_input_file_is_checked_for_an_overlap(engine, tmp_path):
    destination = OutputFolder(engine, str(tmp_path / "out"), overwrite=True)
    files = [f"file://{tmp_path}/out-{index}/part.csv" for index in range(5000)]
    destination.check_apart_from(files, "the input")
    (tmp_path / "link.csv").symlink_to(tmp_path / "out" / "assignments.csv")
    for last in (f"file:{tmp_path}/link.csv", f"file://{tmp_path}/out/a.csv", str(tmp_path)):
        with pytest.raises(ValueError, match="overlaps the input"):
            destination.check_apart_from([*files, last], "the input")


def test_a_summary_that_cannot_be_fetched_is_not_called_foreign(engine, tmp_path, monkeypatch):
    def time_out(path):
        raise TimeoutError

    publish(engine, tmp_path / "out", "old")
    monkeypatch.setattr(type(engine.path("/")), "read", time_out)
    with pytest.raises(TimeoutError):
        publish(engine, tmp_path / "out", "new")
