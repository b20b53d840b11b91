import io
import zipfile

import numpy as np
import pytest

from jmpda import InputError
from jmpda.files.evidence import read_evidence


@pytest.fixture
def file(tmp_path):
    return tmp_path / "evidence.npz"


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_logarithms_and_plain_values_mix_and_broadcast(file, save):
    save(file, hit=np.array([[[1, 0, 4]]], np.int16), log_miss=np.float32(-2))
    evidence = read_evidence(file)
    assert evidence.log_hit.tolist() == [[[0, -np.inf, np.log(4)]]]
    assert evidence.log_miss.tolist() == [[-2]]
    assert evidence.log_clutter.tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"log_miss": 0.0}, "has no log_hit"),
        ({"loghit": [[0.0]]}, "did you mean 'log_hit'"),
        ({"hit": [[1.0]], "log_hit": [[0.0]]}, "both log_hit and hit"),
        ({"hit": [[-1.0]]}, "name the array log_hit"),
        ({"hit": [[1.0]], "miss": 0.0}, "must be positive"),
        ({"log_hit": [0.0]}, r"must be \[targets, paths, detections\]"),
        ({"log_hit": [[0.0]], "log_clutter": [0.0, 0.0]}, "does not broadcast"),
        ({"log_hit": [[1j]]}, "holds complex128 values"),
        ({"log_hit": np.array([[{}]])}, "holds object values"),
    ],
)
def test_bad_arrays_are_refused_with_the_file_and_a_remedy(file, arrays, message):
    np.savez(file, **arrays)
    with pytest.raises(InputError, match=rf"evidence\.npz.*{message}"):
        read_evidence(file)


def test_an_enormous_array_is_refused_from_its_header(file):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("log_hit.npy", header.getvalue())
    with pytest.raises(InputError, match="1,000,000,000,000 values"):
        read_evidence(file)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damage_at_any_byte_is_refused_or_harmless(file, save):
    save(file, log_hit=np.eye(2))
    whole, refused = file.read_bytes(), 0
    for place in range(len(whole)):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert read_evidence(file).log_hit.tolist() == [[1, 0], [0, 1]]
        except InputError:
            refused += 1
    assert refused > len(whole) / 2


def test_a_missing_file_and_another_format_are_refused(file):
    with pytest.raises(InputError, match="cannot read"):
        read_evidence(file)
    file.write_text("1,2\n3,4\n")
    with pytest.raises(InputError, match=r"not an \.npz file.*numpy\.savez"):
        read_evidence(file)
