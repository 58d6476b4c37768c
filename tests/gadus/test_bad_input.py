import re
from pathlib import Path

import pytest

import gadus
from gadus.pipeline.study_file import load_study

GIVEN = "[growth]\nr = 0.3\nK = 100\n"
DATA = '[data]\nfile = "cod.csv"\n'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.csv", None, "absent.csv: no such file"),
        ("northen-cod", None, "Did you mean 'northern-cod'"),
        ("t.csv", "year,index\n1990,1\n1991,2\n1992,2\n", "t.csv: no catch column"),
        (
            "s.toml",
            DATA + "[growth]\nfrom = 'fox'",
            r"s.toml: \[growth\]: unknown key 'from'. Did you mean 'form'",
        ),
    ],
)
def test_the_command_exits_2_with_one_message(command, tmp_path, name, content, message):
    if content:
        (tmp_path / name).write_text(content)
    done = command("advise", name, cwd=tmp_path)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert re.search(message, done.stderr)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ('[data]\nfile = "gone.csv"', "gone.csv"),
        (DATA + "[grwoth]", "Did you mean 'growth'"),
        (DATA + "sheat = 1", r"\[data\]: unknown key 'sheat'. Did you mean 'sheet'"),
        (DATA + "[growth]\nr = { median = 0.3 }", r"\[growth\] r: a prior takes median and cv"),
        (DATA + "[growth]\nK = { low = 9, high = 2 }", "low .* must be below high"),
        (DATA + "[growth]\nr = 0,3", "line 4.*decimals with a point"),
        ('[data]\nfile = "C:\\Users\\cod.csv"', "single quotes"),
        (
            DATA + "[[rules]]\nname = 'a'\nform = 'constant-rat'",
            r"\[\[rules\]\] number 1.*Did you mean 'constant-rate'",
        ),
        (DATA + "[[rules]]\nname = 'a'\nform = 'constant-rate'", "needs rate"),
        (DATA + "[[rules]]\nname = 'a'\nform = 'constant-rate'\nrate = []", "at least one value"),
        (DATA + "[[rules]]\nname = 'a'\nform = 'constant-rate'\nrate = -1", "rate must be 0 or more"),
        (DATA + "[[rules]]\nname = 'a'\nform = 'os.system'", "unknown rule form"),
        (DATA + 2 * "[[rules]]\nname = 'ices'\nform = 'closed'\n", "'ices' is taken"),
        (DATA + "[rules]\nname = 'a'", r"write \[\[rules\]\]"),
        (DATA + "[evaluation]\nadvice = 'baye'", "Did you mean 'bayes'"),
        (DATA + "[evaluation]\nyears = 0", r"\[evaluation\] years: should be greater"),
        (DATA + "[evaluation]\nyears = 1000\ndraws = 200000", "the limit is 4 GB"),
        (DATA + "[evaluation]\nreplay_from = 1900", "1962–1991"),
        (DATA + "[policy]\ndiscount = []", "at least one value"),
        (DATA + "[policy]\ndiscount = nan", "expected a number"),
        (DATA + "[policy]\nobjective = 'profit'", "needs prices"),
        (DATA + "[policy]\nsweep = { rr = [1, 2] }", "Did you mean 'r'"),
        (DATA + "[demand]\nform = 'linear'\na = 3", "a value or a prior for b"),
        ("[growth]\nr = 0.3", "a value or a prior for K"),
        (GIVEN, r"needs \[start\]"),
        ("model = 'ages'", "unknown model"),
    ],
)
def test_a_bad_study_fails_before_any_work(cod_study, tmp_path, study, message):
    cod_study().write_text(study)
    with pytest.raises(gadus.InputError, match=message) as error:
        gadus.advise(tmp_path / "cod.toml", out=tmp_path / "out")
    assert re.search(r"cod\.toml|gone\.csv", str(error.value))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_study_file_as_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(f'name = "Þorskur"\n{GIVEN}'.replace("\n", newline).encode(encoding))
    assert load_study(tmp_path / "s.toml") == load_study({"name": "Þorskur", "growth": {"r": 0.3, "K": 100}})


def test_a_comment_in_another_code_page_leaves_the_study_as_it_is(tmp_path):
    (tmp_path / "s.toml").write_bytes(f"{GIVEN}# Треска".encode("cp1251"))
    assert load_study(tmp_path / "s.toml") == load_study({"growth": {"r": 0.3, "K": 100}})


def test_starters_replace_no_file(tmp_path):
    gadus.examples("northern-cod", out=tmp_path)
    (tmp_path / "study.toml").write_text("# mine")
    with pytest.raises(gadus.InputError, match="already exists"):
        gadus.examples("northern-cod", out=tmp_path)
    with pytest.raises(gadus.InputError, match="already exists"):
        gadus.init(tmp_path / "northern-cod.csv", out=tmp_path / "study.toml")
    assert (tmp_path / "study.toml").read_text() == "# mine"


def test_every_line_that_init_suggests_is_valid(tmp_path):
    gadus.examples("northern-cod", out=tmp_path)
    study = gadus.init(tmp_path / "northern-cod.csv", out=tmp_path / "new" / "cod.toml")
    study.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", study.read_text(encoding="utf-8")), encoding="utf-8")
    loaded = load_study(study)
    assert (loaded.forecast.interim_catch, loaded.rules[0].name) == (171, "steady")
    assert len(loaded.data.read().frame) == 30


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth": {"catch_sd": 0.2}}, r"catch_sd has no effect without a \[data\]"),
        ({"evaluation": {"price_sd": 0.2}}, r"price_sd has no effect without a \[demand\]"),
        ({"scenarios": [{"name": "a", "productivity_year": 2030}]}, "without `productivity`"),
        ({"evaluation": {"length_ratio": 1.1}}, "without a rule that uses it"),
    ],
)
def test_a_key_that_nothing_would_use_is_refused(changes, message):
    study = {"start": {"year": 2025, "biomass": 400, "catch": 60}, "growth": {"r": 0.4, "K": 1000}}
    with pytest.raises(gadus.InputError, match=message):
        gadus.fit(study, progress=False, **changes)


@pytest.mark.parametrize("label", [{"unit": "kt"}, {"money_unit": "USD"}])
def test_a_label_that_the_data_contradict_is_refused(label):
    with pytest.raises(gadus.InputError, match="is a label, and the data are in"):
        gadus.fit(Path(__file__).parents[1] / "cases" / "defaults" / "real.csv", demand={}, **label)
