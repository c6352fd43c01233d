import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.outputs.mqtt.broker import Broker
from breathcam.service.config import unattended
from breathcam.service.config.file import find_config, load_config
from breathcam.service.config.settings import Config
from breathcam.text.names import default_device_id, default_state_dir
from tests.helpers import REPOSITORY, SAMPLES, breathcam, rows

TEXT = (SAMPLES / "config-1.toml").read_text("utf-8")
WANTED = Config(
    source=("lepton:", "picamera:"),
    out=("mqtt://me@broker.invalid", "serial:/dev/ttyAMA0?format=nmea"),
    device_id="ward-3",
    age="infant",
    apnea_after=20,
    zones={"bed": [0.25, 0, 0.5, 1]},
)


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("apnea_after = 20", 'Apnea-After = "20"').replace("infant", "Infant").encode(),
    ],
    ids=lambda _: "",
)
def test_format_1_loads_alike_however_it_was_saved(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert load_config(tmp_path / "a.toml") == WANTED


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("apnea_afer = 3", "'apnea_afer'; did you mean 'apnea_after'"),
        ('age = "infnt"', "age cannot be 'infnt'; did you mean 'infant'"),
        ('people = "two"', "people must be a whole number"),
        ('device_id = "a/b"', "device_id 'a/b' would break a topic"),
        ("age = “child”", "straight quotes"),
        ('[zones]\nage = "child"', "move it above"),
        ("[zones]\nbed = [0, 0, 2, 1]", "zone bed"),
        ("format = 2", "newer"),
        pytest.param("a = " + "[" * 9999, "not valid TOML", id="nested"),
        pytest.param("#" * 99999, "over the limit", id="long"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(tmp_path, text, words):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    with pytest.raises(InputError) as caught:
        load_config(tmp_path / "a.toml")
    assert str(tmp_path / "a.toml") in str(caught.value) and words in str(caught.value)


@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text('[]"=.,\n-0a{}', max_size=4))
def test_any_slip_of_the_hand_loads_or_is_named(tmp_path_factory, at, length, typed):
    path = tmp_path_factory.getbasetemp() / "slip.toml"
    path.write_text(TEXT[:at] + typed + TEXT[at + length :], "utf-8")
    try:
        assert isinstance(load_config(path), Config)
    except InputError as error:
        assert "slip.toml" in str(error)


def test_a_flag_wins_and_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "a.toml").write_text(
        'source = "sim:"\nout = "a.jsonl"\nseconds = 9\nspeed = inf\npeople = 2'
    )
    breathcam("run", "--config", tmp_path / "a.toml", "--seconds", 2, "--zone", "bed=0,0,1,1")
    assert [reading["zone"] for reading in rows((tmp_path / "a.jsonl").read_text())] == ["bed"] * 2


def test_the_boot_partition_comes_first(tmp_path):
    assert find_config(tmp_path) is None
    for name in ("etc/breathcam/breathcam.toml", "boot/firmware/BreathCam.toml.txt"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
        assert find_config(tmp_path) == tmp_path / name


def test_the_example_holds_the_defaults():
    assert load_config(REPOSITORY / "systemd/breathcam.toml") == Config()


def test_clones_of_one_image_get_their_own_ids(tmp_path):
    for name in "ab":
        for file, text in {
            "etc/machine-id": "same",
            "proc/device-tree/serial-number": name,
        }.items():
            (tmp_path / name / file).parent.mkdir(parents=True)
            (tmp_path / name / file).write_text(text)
    assert len({default_device_id(tmp_path / name) for name in "aab"}) == 2


def test_a_user_with_no_home_has_a_state_folder(monkeypatch):
    for name in ("HOME", "STATE_DIRECTORY", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    assert str(default_state_dir()) == "/var/lib/breathcam"


def test_a_file_in_an_outputs_options_is_beside_the_config(tmp_path):
    (tmp_path / "my folder").mkdir()
    (tmp_path / "my folder/pw.txt").write_text("secret")
    (tmp_path / "my folder/a.toml").write_text('out = "mqtt://me@127.0.0.1?password_file=pw.txt"')
    assert Broker.parse(load_config(tmp_path / "my folder/a.toml").out[0]).password == "secret"


def test_an_included_file_gives_the_defaults_and_its_paths_start_at_its_own_folder(tmp_path):
    (tmp_path / "fleet").mkdir()
    (tmp_path / "fleet/all.toml").write_text(
        'age = "child"\nout = "a.csv"\npeople = 2\nrate_low = 9'
    )
    own = 'Include = "fleet/all.toml"\nage = "infant"\n[zones]\ncot = [0, 0, 1, 1]'
    (tmp_path / "unit.toml").write_text(own)
    config = load_config(tmp_path / "unit.toml")
    assert (config.age, config.rate_low, config.people, *config.zones) == ("infant", 9, None, "cot")
    assert config.out == (str(tmp_path / "fleet/a.csv"),)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('include = ["absent.toml"]', "cannot read"),
        ('include = ["unit.toml"]', "includes itself"),
        ("include = [1]", "must be a list"),
        (f"include = {['empty.toml'] * 20}", "at most 16 files"),
        ('[[camera]]\ninclude = "empty.toml"', "move it to the top"),
    ],
)
def test_a_wrong_include_is_named(tmp_path, text, words):
    (tmp_path / "empty.toml").write_text("# nothing")
    (tmp_path / "unit.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_config(tmp_path / "unit.toml")


def test_a_lost_include_leaves_an_unattended_unit_its_last_good_config(tmp_path):
    (tmp_path / "fleet.toml").write_text("apnea_after = 20")
    (tmp_path / "unit.toml").write_text('include = ["fleet.toml"]')
    unattended.load(tmp_path / "unit.toml", {}, unattended.ConfigFaults())
    (tmp_path / "fleet.toml").unlink()
    config = unattended.load(tmp_path / "unit.toml", {}, problems := unattended.ConfigFaults())
    assert config.apnea_after == 20 and "last good" in problems.problems()[0]


def test_the_digest_follows_the_settings_and_not_the_id_or_a_secret():
    def digest(device, password, **values):
        return Config(
            device_id=device, source=(f"rtsp://me:{password}@camera/",), **values
        ).sha256()

    same = digest("a", "one", apnea_after=20, zones={"cot": "0,0,1,1"})
    assert same == digest("b", "two", apnea_after=20.0, zones={"cot": [0, 0, 1, 1]})
    assert same != digest("a", "one", apnea_after=21, zones={"cot": "0,0,1,1"})
