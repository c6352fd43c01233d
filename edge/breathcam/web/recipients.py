"""For setting up alerts from the page: a private ntfy topic, and a test of a recipient."""

import secrets

from breathcam.errors import InputError
from breathcam.outputs import is_alert
from breathcam.outputs.alerts.recipients import alert_id
from breathcam.outputs.alerts.sender import Alerts
from breathcam.outputs.unit import Unit

NTFY = "ntfy.sh"


def new_topic() -> dict[str, str]:
    """Anyone who knows a topic can read it, so its name is long and random. Nothing is sent."""
    import segno

    topic = f"breathcam-{secrets.token_hex(12)}"
    code = segno.make(f"https://{NTFY}/{topic}").png_data_uri(scale=6)
    return {"topic": topic, "url": f"ntfys://{NTFY}/{topic}", "qr": code}


def send_test(unit: Unit, wanted: str, level: str) -> None:
    for url in filter(is_alert, unit.snapshot.out):
        if alert_id(url) == wanted:
            return Alerts(url, unit).send_test(level)
    raise InputError("there is no such recipient any more")
