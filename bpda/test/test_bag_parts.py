"""Which files of a folder are read as one bag, and in what order."""

import pytest
import yaml

import bags
from bpda import InputError
from bpda.readers.bag.files import Bag

NEW = [f"{number}_run_2026_01_31-12_{number:02}_00.mcap" for number in range(12)]
OLD = [f"rosbag2_2023_01_31-12_00_00_{number}.mcap" for number in range(12)]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run"


def record(folder, names, listed=None, version=9):
    """Each part holds one message, which is its place in `names`."""
    for place, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        sent = bags.Sent(place, "/place", "std_msgs/msg/Empty", bytes([place]))
        bags.write(folder / "part", "mcap", [sent]).rename(folder / name)
    if listed is not None:
        information = {"version": version, "relative_file_paths": listed}
        (folder / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": information}))


def read(path):
    bag = Bag(path)
    return [each.data[0] for _, each in bag.records()], list(bag.warnings)


@pytest.mark.parametrize("names", [NEW, OLD, ["to the lab.mcap", "back.mcap", "later/again.mcap"]])
def test_the_metadata_gives_the_files_and_their_order(folder, names):
    record(folder, names, names)
    assert read(folder) == read(folder / "metadata.yaml") == (list(range(len(names))), [])


@pytest.mark.parametrize("names", [NEW, OLD])
def test_without_metadata_the_numbers_give_the_order(folder, names):
    record(folder, names)
    assert read(folder) == (list(range(12)), [])
    assert read(folder / names[3]) == ([3], [f"{names[3]} is one of 12 parts; give their folder to read all"])


@pytest.mark.parametrize("prefix", ["run/", "renamed since/", "/home/robot/run/", "../run/", "run\\"])
def test_old_metadata_names_the_folder_as_the_recorder_knew_it(folder, prefix):
    record(folder, ["b.mcap", "a.mcap"], [f"{prefix}b.mcap", f"{prefix}a.mcap"], version=3)
    assert read(folder) == ([0, 1], [])


def test_a_part_is_read_once_whether_or_not_it_was_compressed_since(folder):
    record(folder, ["b.mcap", "a.mcap.zstd", "b.mcap.zstd"], ["b.mcap.zstd", "a.mcap", "b.mcap"])
    assert read(folder) == ([0, 1], [])


@pytest.mark.parametrize("way", ["../other.mcap", "inner/../../other.mcap", "{}/other.mcap"])
def test_a_path_that_leaves_the_folder_is_refused(tmp_path, folder, way):
    record(folder, ["inner/a.mcap", "../other.mcap"], ["inner/a.mcap", way.format(tmp_path)])
    with pytest.raises(InputError, match=r"other\.mcap leads out of the bag's folder"):
        read(folder)


def test_missing_and_unlisted_files_are_named(folder):
    record(folder, [NEW[0], "filtered.mcap", NEW[2]], NEW[:3])
    missing = f"metadata.yaml lists parts that are not there: {NEW[1]}"
    assert read(folder) == ([0, 2], [missing, "files that metadata.yaml does not list were left out: filtered.mcap"])


def test_metadata_alone_names_what_it_lacks(tmp_path):
    record(tmp_path, [], [*NEW[:5], "x" * 300, "\0"])
    with pytest.raises(InputError, match=f"no .db3 or .mcap file; it lists {NEW[0]}, .* and 2 more"):
        read(tmp_path)


@pytest.mark.parametrize(
    "text", [b"", bytes(99), b"\xff", b"a: [", b"[" * 2000, b"- a", b"relative_file_paths: [[a]]", b'"\\UFFFFFFFF"']
)
def test_damaged_metadata_leaves_it_to_the_names(folder, text):
    record(folder, NEW[:3])
    (folder / "metadata.yaml").write_bytes(text)
    places, (warning,) = read(folder)
    assert places == [0, 1, 2]
    assert warning.startswith("metadata.yaml is damaged")
