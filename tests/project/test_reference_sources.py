"""A reference answer is worth only as much as its origin."""

import json

from references import FOLDER


def test_every_reference_file_belongs_to_an_answer_that_states_its_source():
    names = {path.stem for path in FOLDER.iterdir()}
    assert len(names) > 30
    for name in names:
        assert json.loads((FOLDER / f"{name}.json").read_text()).get("source", "").strip(), name
