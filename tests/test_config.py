import pytest

from service.config.load import load_config
from service.config.rules import AssetRule
from service.errors import InputError


@pytest.fixture
def load(tmp_path):
    def load(text, **flags):
        (tmp_path / "f.toml").write_text(text)
        return load_config(tmp_path / "f.toml", **flags)

    return load


def test_rules_layer_in_order(load):
    config = load(
        '[[assets]]\nwarning_every = 100\n[[assets]]\nasset = "P-*"\nmtbf = "2w"\n'
        '[[assets]]\nasset = "P-[1]"\nwarning_every = 70'
    )
    rules = [config.layered(AssetRule, config.assets, asset=name) for name in ("X", "P-2", "P-1", "P-[1]")]
    assert [rule.warning_every for rule in rules] == [100, 100, 70, 70]
    assert [rule.mtbf and rule.mtbf.amount for rule in rules] == [None, 1209600, 1209600, 1209600]


def test_a_flag_beats_a_variable_which_beats_the_file(load, monkeypatch):
    text = '[service]\nport = 1\nprefix = "file"\nhost = "localhost"'
    monkeypatch.setenv("FOREWARN_PORT", "2")
    monkeypatch.setenv("FOREWARN_PREFIX", "variable")
    settings = load(text, port=3, prefix=None).service
    assert (settings.port, settings.prefix, settings.host) == (3, "variable", "localhost")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[assets]]\n[[assets]]\nmtfb = 3", r"\[\[assets\]\] number 2: unknown key mtfb; did you mean mtbf"),
        ("[[asets]]", "unknown key asets; did you mean assets"),
        ("[assets]\nmtbf = 3", "double brackets"),
        ('[[assets]]\nmtbf = "3 fortnights"', "mtbf: expected a duration"),
        ("[[assets]]\nwarning_every = nan", "warning_every"),
        ("[service]\nprot = 1", "unknown key prot; did you mean port"),
        ("service = 1", r"\[service\]"),
        ("x = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(InputError, match=f"f.toml: .*{message}"):
        load(text)


def test_a_bad_variable_is_named(monkeypatch):
    monkeypatch.setenv("FOREWARN_PORT", "http")
    with pytest.raises(InputError, match=r"^FOREWARN_PORT: "):
        load_config()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[service]\nport = " + "9" * 5000, "not valid TOML"),
        ('[[sources]]\nname = "s"\nformat = "json"\nwhere = "' + "(" * 5000 + '"', "JMESPath"),
    ],
    ids=["digits", "brackets"],
)
def test_absurd_sizes_are_errors_that_name_the_file(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=rf"c\.toml.*{cause}"):
        load_config(tmp_path / "c.toml")


@pytest.mark.parametrize(
    ("section", "key", "expected"),
    [
        ("service", "prefix", "up to 200 letters"),
        ("service", "public_url", "an address that begins with http://"),
        ("service", "user_header", "the name of a header"),
        ("service", "sasl_oauth_url", "an http:// or https:// address"),
        ("sources", "name", "up to 64 letters"),
        ("sources", "topic", "up to 249 letters"),
        ("sources", "schema_registry", "an http:// or https:// address"),
        ("targets", "name", "up to 64 letters"),
        ("targets", "url", "an address such as https://"),
    ],
)
def test_text_of_the_wrong_form_is_told_in_words_what_is_expected(section, key, expected):
    table = {key: "a b"}
    with pytest.raises(InputError, match=rf"(?m)^\[+{section}\].*: {key}: expected {expected}"):
        load_config({section: table if section == "service" else [table]})
