import re
import runpy
from pathlib import Path

import pytest
from checks import assert_within_three_errors

import sfem

ROOT = Path(__file__).parents[1]


def test_readme_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    exec(script, names := {})
    assert_within_three_errors(names["result"], 1.407e-5)
    assert {path.name for path in tmp_path.iterdir()} == {"slab.png", "slab.vtu"}


@pytest.mark.parametrize(
    ("name", "output", "limit"),
    [
        ("floor_slab", "w", 4.5e-3),
        ("heat_conduction", "temperature", 95),
        ("elastic_block", "sag", 4e-3),
    ],
)
def test_example_agrees_with_another_method(name, output, limit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    other = sfem.importance_sampling(names[output] > limit, cv=0.15, rng=1)
    assert_within_three_errors(other, names["result"].pf)
    assert (tmp_path / "out" / f"{name}.png").exists()
