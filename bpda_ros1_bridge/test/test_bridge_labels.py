import pytest

from bpda_core.errors import InputError
from bpda_ros1_bridge.labels import MAX_BYTES, Labels, read_labels

NAMES = {0: "chair", 1: "potted plant", 2: "no"}


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("coco.names", "chair\npotted plant\nno\n", "utf-8"),
        ("notepad.txt", "chair \r\npotted plant\r\nno\r\n\r\n", "utf-16"),
        ("commented.txt", '# classes\nchair\n"potted plant"\nno', "utf-8-sig"),
        ("numbered.txt", "2 no\n0: chair\n\n1\tpotted plant\n", "utf-8"),
        ("sheet.csv", 'id;name\n0;chair\n1;"potted plant"\n2;no\n', "utf-8-sig"),
        ("titled.csv", 'Ours,,\nname,id,note\nchair,0.0,\n"potted\xa0plant","1",x\n,,\nno,2,', "utf-8"),
        ("list.yaml", "[chair, potted plant, no]", "utf-8"),
        ("data.yaml", "path: x\nnames:\n  0: chair\n  1: potted plant\n  2: no\n", "utf-8"),
        ("config.json", '{\n\t"id2label": {"0": "chair", "1": "potted plant", "2": "no"}\n}', "utf-8"),
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_labels(str(tmp_path / name)) == NAMES


def test_names_may_be_given_in_place_and_may_skip_a_number(tmp_path):
    assert read_labels("chair, potted plant,no") == NAMES
    assert read_labels(",chair") == {1: "chair"}
    assert read_labels("") == {}
    (tmp_path / "a,b.txt").write_text("chair\n\n3 seater\n")
    assert read_labels(str(tmp_path / "a,b.txt")) == {0: "chair", 2: "3 seater"}


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("absent.txt", None, "no such file"),
        ("empty.txt", "\n", "no class names"),
        ("shifted.txt", "\nchair\n", "starts with an empty line"),
        ("twice.txt", "1 chair\n1 table\n", "class 1 is both 'chair' and 'table'"),
        ("mixed.txt", "id,name\n0,chair\n", "some lines have numbers and some not"),
        ("nameless.csv", "0,chair\n1,\n", "line 2: '1', expected a number and a name"),
        ("broken.yaml", "[chair", "broken.yaml: while parsing"),
        ("other.yaml", "speed: 3", "expected a list of class names"),
        pytest.param("huge.txt", "x" * (MAX_BYTES + 1), "expected at most", id="huge"),
    ],
)
def test_a_list_that_cannot_be_used_is_refused_with_the_cause(tmp_path, name, text, reason):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=reason):
        read_labels(str(tmp_path / name))


def test_numbers_come_back_as_they_went_and_what_is_unlisted_is_named():
    warnings = []
    labels = Labels(NAMES, warnings.append)
    assert [labels.name(number) for number in (1, 77)] == ["potted plant", "77"]
    assert [labels.number(name) for name in ("potted plant", "77", "sofa", "9" * 30)] == [1, 77, -1, -1]
    assert ["class 77 " in warnings[0], "class 'sofa' " in warnings[1]] == [True, True]
    assert Labels({}, pytest.fail).name(3) == "3"
