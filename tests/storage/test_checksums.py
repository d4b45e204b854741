"""Changes that leave a result file valid HDF5 are refused as damage all the same."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpc_floquet as hf
from hpc_floquet.storage import layout

DATA = Path(__file__).parents[1] / "data"


def assert_refused(source, tmp_path, change):
    path = shutil.copy(source, tmp_path / "changed.h5")
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(hf.InputError, match="damaged"):
        hf.load(path)


def flipping(name, places, bit):
    def change(file):
        numbers = file[name][...]
        numbers.reshape(-1).view(np.uint64)[places] ^= np.uint64(1 << bit)
        file[name][...] = numbers

    return change


def test_the_checksum_is_a_sum_of_splitmix64_outputs():
    # The first outputs of that generator from the seed 0.
    outputs = 0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F
    assert layout.checksum(np.zeros(3)) == sum(outputs) % 2**63
    assert layout.checksum(np.zeros(1, np.int8), first=2) == outputs[2]


def test_the_checksums_of_any_parts_add_up():
    random = np.random.default_rng(5)
    numbers = random.random(70_000)
    cuts = [0, 0, *sorted(random.integers(len(numbers), size=5).tolist())]
    parts = map(layout.checksum, np.split(numbers, cuts[1:]), cuts)
    assert sum(parts) % 2**63 == layout.checksum(numbers)


def test_flips_in_any_dataset_are_refused(tmp_path):
    source, random = DATA / "format-2.h5", np.random.default_rng(8)
    with h5py.File(source) as file:
        names = [*(file.keys() - {"game"}), *(f"game/{name}" for name in file["game"])]
        sizes = {name: file[name].size for name in sorted(names)}
    for name, size in sizes.items():
        places = random.choice(size, min(size, random.integers(1, 5)), replace=False)
        assert_refused(source, tmp_path, flipping(name, places, int(random.choice([63, 62, 0]))))


def test_exchanged_rows_and_changed_attributes_are_refused(tmp_path):
    def exchange(file):
        file["density"][1:3] = file["density"][1:3][::-1]

    def setting(owner, name, value):
        return lambda file: file[owner].attrs.create(name, value)

    for change in (
        exchange,
        setting("/", "lifetime", 5.0),
        setting("/", "format_version", 1),
        setting("/", "array_names", '["density", "i", "j"]'),
        setting("density", "axes", "j i"),
        setting("escape_rate", "units", "1"),
        setting("game/population", "labels", '["B", "A"]'),
    ):
        assert_refused(DATA / "format-2.h5", tmp_path, change)


def test_format_2_holds_the_released_result_and_bears_a_note(tmp_path):
    """The stored file is release-0.1.0/solve.h5, loaded and saved when format 2 was new."""
    path = shutil.copy(DATA / "format-2.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        assert file.attrs["format_version"] == 2
        file.attrs["note"] = "a user's own attribute"
    assert hf.load(path).to_xarray().identical(hf.load(DATA / "release-0.1.0/solve.h5").to_xarray())


@pytest.mark.parametrize(
    ("file", "name", "places"),
    [
        ("solve", "density", [14]),
        ("solve", "snapshots", [14, 15]),
        ("solve", "game/payoffs", [3]),
        ("fixation", "probability_map", [21]),
        ("evolve", "distribution", [0]),
        ("sample", "density", [21]),
    ],
)
def test_an_impossible_sign_in_format_1_is_refused(tmp_path, file, name, places):
    assert_refused(DATA / f"release-0.1.0/{file}.h5", tmp_path, flipping(name, places, 63))
