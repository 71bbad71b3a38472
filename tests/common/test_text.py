import pytest

from ringcast.common.text import format_size, parse_rate, parse_size, printable
from ringcast.errors import InputError


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (4096, 4096),
        ("0", 0),
        ("500MB", 500_000_000),
        (" 4 mib ", 4 << 20),
        ("1.5KiB", 1536),
        ("1e3", 1000),
        ("12 bytes", 12),
    ],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize(
    "text", ["", "-1", "1,5MB", "4 Mbit", "MiB", "nan", "1e999", "5i", "5iB", "9" * 99]
)
def test_what_is_not_a_size(text):
    with pytest.raises(InputError, match="is not a size"):
        parse_size(text)


@pytest.mark.parametrize(
    "text", [2e8, "200M", "200Mbit", "200 Mbit/s", "200Mbps", "200Mb/s", "25MB/s", "0.2g"]
)
def test_rates(text):
    assert parse_rate(text) == 200e6


@pytest.mark.parametrize("text", ["0", "-5M", "fast", "inf", "200Mbit/h"])
def test_what_is_not_a_rate(text):
    with pytest.raises(InputError, match="is not a rate"):
        parse_rate(text)


def test_sizes_for_people():
    sizes = [0, 1023, 1024, 5 << 20, 3 << 40]
    assert list(map(format_size, sizes)) == ["0 B", "1023 B", "1.0 KiB", "5.0 MiB", "3.0 TiB"]


def test_a_name_cannot_steer_a_terminal_or_forge_a_log_line():
    assert printable("é 名\n\x1b[2J\u202e\udcff") == r"é 名\n\x1b[2J\u202e\udcff"
