import numpy as np
import pytest

from tailrace import InputError, TailraceWarning, examples, read_case, schedule
from tailrace.core.text_files import read_text
from tailrace.river.case.library import FOLDER

TEXT = (FOLDER / "two-plants.toml").read_text(encoding="utf-8")


@pytest.fixture
def edited(tmp_path):
    def read(old, new, encoding="utf-8"):
        assert old in TEXT
        (tmp_path / "river.toml").write_text(TEXT.replace(old, new), encoding=encoding)
        return read_case(tmp_path / "river.toml")

    return read


@pytest.mark.parametrize("name", examples())
def test_an_example_survives_being_written_out(name, tmp_path):
    (tmp_path / "copy.toml").write_text(read_case(name).to_toml(), encoding="utf-8")
    assert read_case(tmp_path / "copy.toml") == read_case(name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "delay_hours",
            "delay_hour",
            "plant 'upper', delay_hour: unknown key. Did you mean 'delay_hours'",
        ),
        (
            'downstream = "lower"',
            'downstream = "lowr"',
            "'upper', downstream: .*Did you mean 'lower'",
        ),
        ('owner = "Lower"', 'downstream = "upper"', "loop"),
        ("initial = 7200", "initial = 9000", "volume.initial: it is 1,800 m³ over volume.max"),
        ("[30, 50, 40, 35]", "[30, nan]", "prices.energy: value 2"),
        ("[30, 50, 40, 35]", "[30, 50 40]", "not valid TOML.*line.*commas"),
        ("delay_hours = 1", 'delay_hours = "an hour"', "is text"),
        ('owner = "Lower"', "inflow = [1, 2]", "'lower', inflow: it has 2 values"),
        ("format = 1", "format = 2", "Upgrade"),
        ("[30, 50, 40, 35]", '"absent.csv"', "prices.energy: .*absent.csv: no such file"),
    ],
)
def test_a_fault_names_the_file_the_place_and_the_cure(edited, old, new, message):
    with pytest.raises(InputError, match=f"river.toml: .*{message}"):
        edited(old, new)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepads_encodings_are_read(edited, encoding):
    assert edited('"Lower"', '"Krångfors"', encoding).plant("lower").owner == "Krångfors"


@pytest.mark.parametrize(
    "text", ["Price (€)", "øre", "time;Q m³/s;°C;½", "“x” – y", "1,2\n" * 9000 + "³", ""], ids=len
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_short_texts_are_decoded_as_they_were_saved(tmp_path, recwarn, text, encoding):
    (tmp_path / "t").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "t") == text
    assert len(recwarn) == (encoding == "cp1252" and not text.isascii())


def test_a_file_that_is_not_text_is_refused(tmp_path):
    (tmp_path / "t").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "t")


def test_a_small_dent_is_smoothed_and_a_large_one_refused(two_plants):
    with pytest.warns(TailraceWarning, match="smoothed"):
        two_plants.replace_plant("lower", units=[{"flow": [0, 0.5, 1], "power": [0, 0.495, 1]}])
    with pytest.raises(InputError, match="not concave"):
        two_plants.replace_plant("lower", units=[{"flow": [0, 0.5, 1], "power": [0, 0.3, 1]}])


def test_a_grid_is_chosen_if_none_is_given(two_plants):
    result = schedule(two_plants.replace(flow_step=None))
    assert (result.flow_step, result.alone.total) == (0.02, pytest.approx(165))


def test_series_are_read_from_files_beside_the_case(edited, tmp_path):
    quarters = [
        f"2025-01-0{d} {m // 60:02}:{m % 60:02};{d * 10 + m // 60},5"
        for d in (1, 2)
        for m in range(0, 1440, 15)
    ]
    (tmp_path / "p.csv").write_text("\n".join(["Time (UTC);Price (USD/MWh)", *quarters]))
    (tmp_path / "q.csv").write_text("Date,Flow (l/s)\n2025-01-01,100\n2025-01-02,250\n")
    case = edited("[30, 50, 40, 35]", '{ file = "p.csv", day = 2025-01-02 }')
    assert case.prices.energy == tuple(np.arange(24) + 20.5)
    text = (
        (tmp_path / "river.toml")
        .read_text()
        .replace('owner = "Lower"', 'inflow = { file = "q.csv", timezone = "UTC" }')
    )
    (tmp_path / "river.toml").write_text(text)
    assert read_case(tmp_path / "river.toml").plant("lower").inflow == (0.25,) * 24


def test_runs_join_one_owners_neighbours():
    case = (
        read_case("five-owners")
        .replace_plant("tarn", owner="Dogwood")
        .replace_plant("lake", owner="Elm")
    )
    assert case.network().segments() == [["lake"], ["gorge"], ["tarn", "fork"], ["weir"]]
