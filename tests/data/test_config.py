import pytest

from data.config import Config, read_config
from data.errors import InputError
from data.extracts import find_extracts


def read(folder, text, encoding="utf-8"):
    (folder / "loopsift.toml").write_text(text, encoding=encoding)
    return read_config(folder / "loopsift.toml")


def test_no_file_gives_the_defaults(tmp_path):
    assert read_config(tmp_path / "loopsift.toml") == Config()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_sources_take_the_plants_zone_unless_they_have_their_own(tmp_path, encoding):
    config = read(
        tmp_path,
        """
        timezone = "Europe/Berlin"
        loops = "Regelkreise ü.csv"
        [[source]]
        path = "a"
        date-order = "dmy"
        [[source]]
        path = "b"
        timezone = "UTC"
        modes = { 0 = "manual", 1 = "auto" }
        [[source]]
        kind = "pi"
        tags = "[plc1]*"
        password = "block:pi"
        """,
        encoding,
    )
    first, second = config.files
    assert config.loops == tmp_path / "Regelkreise ü.csv"
    assert (first.pattern, first.options.timezone, first.options.date_order) == (
        str(tmp_path / "a"),
        "Europe/Berlin",
        "dmy",
    )
    assert (second.options.timezone, second.options.modes) == ("UTC", "0=manual,1=auto")
    assert config.live[0].settings["timezone"] == "Europe/Berlin"
    assert [config.live[0].holds(tag) for tag in ("[PLC1]fic.pv", "P1fic.pv")] == [True, False]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ('time_zone = "UTC"', "Did you mean 'timezone'"),
        ("workers = 0", "workers cannot be used"),
        ("workers = true", "workers cannot be used"),
        ("timeout_s = nan", "timeout_s cannot be used"),
        ('[source]\npath = "a"', r"headed \[\[source\]\]"),
        ('[[source]]\npath = "a"\n[[source]]\npaht = "b"', "source 2: 'paht' is not a setting"),
        ('[[source]]\ntimezone = "UTC"', "source 1: needs path"),
        ('[[source]]\npath = "a"\ndate_order = "dym"', "source 1: --date-order"),
        (r'loops = "D:\plant\loops.csv"', "line 1.*single"),
        (r'loops = "D:\new\tags.csv"', "single quotes"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, says):
    with pytest.raises(InputError, match=f"loopsift.toml: .*{says}"):
        read(tmp_path, text)


def test_folders_and_globs_give_their_exports(tmp_path):
    folder = tmp_path / "unit [1]"
    for name in ("a.csv", "~$a.xlsx", "notes.pdf", "old/b.csv.gz", ".cache/c.csv"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("x")

    def names(pattern):
        return [path.name for path in find_extracts(str(pattern), required=False)]

    assert names(folder) == ["a.csv", "b.csv.gz"]
    assert names(folder / "*.csv") == ["a.csv"]
    assert names(folder / "**" / "*.gz") == ["b.csv.gz"]
    assert names(folder / "notes.pdf") == ["notes.pdf"]
    assert names(folder / "*.parquet") == []


def test_text_pasted_from_a_web_page_is_read(tmp_path):
    path = tmp_path / "loopsift.toml"
    path.write_text('[[source]]\npath = "a b"\ndate_order = "DMY"\n'.replace(" ", "\xa0"), encoding="utf-8")
    (source,) = read_config(path).files
    assert (source.pattern, source.options.date_order) == (str(tmp_path / "a b"), "dmy")
