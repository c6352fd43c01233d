import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathcam.text.urls import hide_secrets, split_address
from tests.helpers import breathcam

SPELLINGS = [
    "rtsp://u:hunter2@127.0.0.1:1/s",
    "RTSP://me@mail.example:hunter2@127.0.0.1:1/s",
    "rtsp://u:a@hunter2#/@127.0.0.1:1",
    "rtsp://u:a?hunter2=b@127.0.0.1:1",
    "rtsp://:hunter2@127.0.0.1:1",
    "rtsp://u:a b hunter2@127.0.0.1:1",
    "rtsp://u%3Ahunter2@127.0.0.1:1",
    "rtsp://u:hunter2%40127.0.0.1:1/s",
    "rtsp:/u:hunter2@127.0.0.1:1",
    "rtps://u:hunter2@127.0.0.1:1",
    "u:hunter2@127.0.0.1:1/s",
    "me@mail.example:hunter2@127.0.0.1:1/s",
    "http://u:hunter2@127.0.0.1:x/s",
    "mqtt://u:a?hunter2@127.0.0.1:1",
    "mqtt://127.0.0.1:1?password=hunter2",
    "rtsp://127.0.0.1:1/user=a&password=hunter2&c=1",
    "rtsp://127.0.0.1:1/user=a_password=hunter2",
    "http://127.0.0.1:1/video.cgi?loginuse=a&loginpas=b&hunter2",
    "rtsp://127.0.0.1:1/live/hunter2",
    "http://127.0.0.1:1?key=hunter2",
    "ping:http://127.0.0.1:1/hunter2",
]


@pytest.mark.parametrize("url", SPELLINGS)
def test_no_password_is_left_in_a_shown_url(url):
    assert "hunter2" not in hide_secrets(url)


@pytest.mark.parametrize(
    "url",
    ["rtsp://me@cam:554", "http://[::1]:81?token_file=a", "mqtt://a?password_file=b", "sim:rgb"],
)
def test_a_url_without_one_is_shown_as_it_is(url):
    assert hide_secrets(url) == url


def test_no_spelling_reaches_what_doctor_or_a_mistyped_command_prints(tmp_path):
    hurried = tmp_path / "sitecustomize.py"
    hurried.write_text("import breathcam.tools.doctor as doctor; doctor.WAIT_S = 0.3")
    outputs = [word for url in SPELLINGS for word in ("--out", url)]
    done = breathcam("doctor", *SPELLINGS, *outputs, env={"PYTHONPATH": str(tmp_path)})
    assert done.stdout.count("\nFAIL sensor ") == len(SPELLINGS)
    mistyped = breathcam("run", "--source", *SPELLINGS[:1], f"--camera={SPELLINGS[1]}")
    assert "hunter2" not in done.stdout + done.stderr + mistyped.stderr


@given(st.text("ab.-", min_size=1), st.text("ab#?/:&=+ é", min_size=1))
def test_a_raw_login_is_read_whole_and_hidden_whole(user, password):
    url = f"rtsp://{user}@mail:{password}@cam:554/a?b=c"
    address = split_address(url)
    assert address[1:] == ("cam", 554, "/a?b=c", f"{user}@mail", password)
    assert split_address(address.url(login=True)) == address
    assert hide_secrets(url) == f"rtsp://{user}@mail:***@cam:554/***"
