import datetime
import time
import zoneinfo
from pathlib import Path

import pandas as pd
import pytest
from dateutil import tz

from dspjax.posterior.labels import as_index, as_plain

pytestmark = pytest.mark.skipif(not hasattr(time, "tzset"), reason="The zone cannot be set.")
CLOCK = pd.date_range("2021-03-25", periods=6)  # Summer time starts on the 28th.


@pytest.fixture
def set_zone(monkeypatch):
    def set_zone(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield set_zone
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("setting", "zone", "name"),
    [
        ("Europe/Berlin", tz.tzlocal, "Europe/Berlin"),
        ("CET-1CEST,M3.5.0,M10.5.0/3", tz.tzlocal, "tzlocal()"),
        ("UTC", lambda: tz.gettz("Europe/Paris"), "Europe/Paris"),
        ("UTC", lambda: zoneinfo.ZoneInfo("Asia/Tokyo"), "Asia/Tokyo"),
        ("UTC", lambda: datetime.timezone(datetime.timedelta(hours=-3.5)), "UTC-03:30"),
    ],
)
def test_times_come_back_with_the_same_clock(setting, zone, name, set_zone):
    set_zone(setting)
    try:
        times = CLOCK.tz_localize(zone())
    except AttributeError:
        pytest.skip("This pandas cannot use the zones of this dateutil.")
    values, attrs = as_plain(times)
    assert attrs == {"timezone": name}
    assert as_index(values, attrs).tz_localize(None).equals(CLOCK)


def test_a_zone_from_a_file_of_no_known_name_warns(set_zone):
    set_zone("UTC")
    files = [Path(folder, "Pacific/Chatham") for folder in zoneinfo.TZPATH]
    with next(filter(Path.exists, files)).open("rb") as file:
        times = CLOCK.tz_localize(zoneinfo.ZoneInfo.from_file(file))
    with pytest.warns(UserWarning, match="show times in UTC"):
        assert (as_index(*as_plain(times)) == times).all()
