import numpy as np
import pytest

import pmtn
from pmtn.baths.physical.table_files import LARGEST_FILE

OMEGA, J = [0.5, 1.0, 2.25, 4.0], [0.001, 0.25, 0.125, 0.0]
CLEAN = "0.5,0.001\n1,0.25\n2.25,0.125\n4,0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "j.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pmtn.SpectralDensity.from_file(path, beta=1, **options).table


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "Sample 7, measured 2024\n\nomega (1/cm),J\n" + CLEAN,
        "# a comment\n% another\n" + CLEAN.replace("\n", "  # noted\n", 1) + ",\n\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "  " + CLEAN.replace(",", "    "),
        "sep=;\nω;J\n" + SEMICOLONS,
        SEMICOLONS.replace(";", " "),
        SEMICOLONS.replace("\n", ";;\r\n"),
        '"0,5","0,001"\n"1","0,25"\n"2,25","0,125"\n"4","0"\n',
        CLEAN.encode("utf-8-sig"),
        ("ω\tJ\n" + CLEAN).encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("fréquence,J\r" + CLEAN.replace("\n", "\r")).encode("cp1252"),
        CLEAN.replace("0.001", "1.0D-3"),
        CLEAN.replace("0.5", "０.５"),
        "Run 7\n" + CLEAN.replace("\n", ",checked\n"),
        "J(ω),ω\n" + "".join(f"{j},{w}\n" for w, j in zip(OMEGA, J, strict=True)),
        "\n".join(reversed(CLEAN.splitlines())),
    ],
)
def test_every_spelling_gives_the_clean_table(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), [OMEGA, J])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(".", ","), "line 1: found 4 columns"),
        (CLEAN.replace("0.25", "n/a"), "line 2"),
        (CLEAN.replace("0.001", "nan"), "line 1"),
        ("omega,J\n" + CLEAN.replace("0.5", ""), "line 2"),
        ("".join(f"{j},{w}\n" for w, j in zip(OMEGA, J, strict=True)), "line 1: only the second column"),
        (CLEAN.replace("2.25", "#DIV/0!"), "line 3"),
        (CLEAN.replace("0.25", "-0.25"), "line 2"),
        (CLEAN + "1,7\n", "line 5: the frequency of line 2"),
        ("1.000;0,5\n2.000;0,25\n", "line 1: decimal points and commas"),
        ("omega,J\n", "at least two rows"),
        (b"PK\x03\x04 a workbook", "save it as CSV"),
    ],
)
def test_ambiguous_files_are_refused_with_the_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_columns_can_be_chosen(tmp_path):
    rows = "".join(f"{i} {w} 9 {j}\n" for i, (w, j) in enumerate(zip(OMEGA, J, strict=True)))
    np.testing.assert_array_equal(read(tmp_path, rows, columns=(1, 3)), [OMEGA, J])


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(ValueError, match="at most 50 MB"):
        pmtn.SpectralDensity.from_file(tmp_path / "huge", beta=1)


@pytest.mark.parametrize("below", ["-4,0\n-1,0\n", "-2.25,-0.125\n-1,-0.25\n"], ids=["zero", "odd"])
def test_rows_at_negative_frequencies_that_add_nothing(tmp_path, below):
    np.testing.assert_array_equal(read(tmp_path, below + CLEAN), [OMEGA, J])


def test_other_rows_at_negative_frequencies_must_be_dropped_on_purpose(tmp_path):
    with pytest.raises(ValueError, match="zero or odd.*drop_negative"):
        read(tmp_path, "-1,0.1\n" + CLEAN)
    np.testing.assert_array_equal(read(tmp_path, "-1,0.1\n" + CLEAN, drop_negative=True), [OMEGA, J])


@pytest.mark.parametrize(
    "omega", [np.linspace(0, 10, 101)[1:], np.linspace(0, 10, 2001)[3:], np.geomspace(1e-4, 10, 90)]
)
def test_a_table_that_hides_its_low_frequency_edge_warns(omega):
    with pytest.warns(pmtn.AccuracyWarning, match="low-frequency edge"):
        pmtn.SpectralDensity.from_table(omega, 0.1 * np.exp(-omega), temperature=1)
    pmtn.SpectralDensity.from_table(omega, 0.1 * omega * np.exp(-omega), temperature=1)
    pmtn.SpectralDensity.from_table(omega + 5, 0.1 * np.exp(-omega), temperature=1)
    with pytest.raises(ValueError, match="vanish at zero"):
        pmtn.SpectralDensity.from_table(np.append(0, omega), 0.1 * np.exp(-np.append(0, omega)), temperature=1)
