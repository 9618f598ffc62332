import shutil
import time

import numpy as np
import pytest

import sfem

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX system")


def log(folder):
    return float((folder / "run.log").read_text())


def test_templates_arguments_and_folders(tmp_path):
    a, b = sfem.Normal(10, std=1), sfem.Normal(4, std=1)
    (tmp_path / "in.txt").write_bytes("{{a}} \xb0C\r\n".encode("cp1252"))
    margin = sfem.external(
        ["awk", "-v", "b={{ b:.9f }}", '{printf "%.12g", $1 - b}', "data/in.txt"],
        inputs={"a": a, "b": b},
        templates={"data/in.txt": tmp_path / "in.txt"},
        parse=log,
        folder=tmp_path / "runs",
    )
    assert sfem.form(margin < 0).beta == pytest.approx(6 / np.sqrt(2), abs=1e-5)
    assert list((tmp_path / "runs").iterdir()) == []


def test_arguments_stay_text(tmp_path):
    text = "; touch x $(touch y) *"
    said = sfem.external(["echo", text], parse=lambda f: (f / "run.log").read_text() == text + "\n")
    assert said.nominal() == 1


@pytest.mark.parametrize(
    ("script", "cause"),
    [("echo singular; exit 3", "code 3.*singular"), ("echo", "parse"), ("echo nan", "NaN")],
)
def test_a_failed_run_keeps_its_folder(script, cause, tmp_path):
    with pytest.raises(sfem.UnsolvableError, match=cause):
        sfem.external(["sh", "-c", script], parse=log, folder=tmp_path).nominal()
    assert len(list(tmp_path.glob("*/run.log"))) == 1


def test_the_time_limit_ends_the_children_too(tmp_path):
    script = "(while true; do echo x >> beat; sleep 0.02; done) & wait"
    with pytest.raises(sfem.UnsolvableError, match="time limit"):
        sfem.external(["sh", "-c", script], parse=log, timeout=0.3, folder=tmp_path).nominal()
    beats = [path.read_text() for path in tmp_path.glob("*/beat")]
    time.sleep(0.2)
    assert [path.read_text() for path in tmp_path.glob("*/beat")] == beats


@pytest.mark.parametrize(
    ("command", "options", "cause"),
    [
        ("echo 1", {}, "no shell"),
        (["no-such-solver"], {}, "not found"),
        (["echo", "{{E}}"], {}, "no value"),
        (["echo"], {"inputs": {"E": 1}}, "no effect"),
        (["echo"], {"templates": {"../job": "a\n"}}, "inside"),
        (["echo"], {"templates": {"job": "missing.inp"}}, "Cannot read"),
    ],
)
def test_bad_input(command, options, cause):
    with pytest.raises(sfem.InputError, match=cause):
        sfem.external(command, parse=log, **options)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_calculix_agrees_with_a_plate_of_random_thickness(example):
    names = example("calculix")
    np.testing.assert_allclose(names["theirs"].values, names["ours"].values, rtol=0.02)
