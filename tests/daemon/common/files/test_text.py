import gzip

import pytest

from trackwatch.daemon.common.files import text
from trackwatch.daemon.common.files.text import read_text
from trackwatch.daemon.errors import InputError

SITE = '[post]\nname = "Київ-Пасажирський №1"\n[[circuit]]\nname = "1СП"\n'


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "site.toml").write_bytes(data)
        return read_text(tmp_path / "site.toml", **options)

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251"]
)
def test_encodings_and_line_ends_give_the_same_text(read, encoding, line_end):
    assert read(SITE.replace("\n", line_end).encode(encoding)) == SITE


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_chunks_may_end_anywhere(read, monkeypatch, encoding):
    for size in range(4, 40):
        monkeypatch.setattr(text, "CHUNK_BYTES", size)
        assert read(SITE.replace("\n", "\r\n").encode(encoding)) == SITE


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("1СП", "cp866"), ("Станция", "koi8-r"), ("Gleis Süd", "cp1252"), ("東京駅", "cp932")],
)
def test_another_code_page_is_not_taken_for_windows_1251(read, name, encoding):
    with pytest.raises(InputError, match="line 2: the encoding is neither"):
        read(f'[post]\nname = "{name}"\n'.encode(encoding))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (SITE.encode() + b"\xff", "line 5: the encoding"),
        (SITE.encode("utf-8-sig") + b"\xff", "line 5: damaged text"),
        (bytes(range(256)), "binary data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old XLS"),
        (b"PK\x03\x04", "not plain text"),
        (gzip.compress(SITE.encode(), mtime=0)[:-12], "damaged or cut short"),
    ],
)
def test_what_is_not_text_is_named(read, data, cause):
    with pytest.raises(InputError, match=f"site.toml.*{cause}"):
        read(data)


def test_the_limit_counts_unpacked_bytes(read):
    with pytest.raises(InputError, match="limit of 8 MB"):
        read(gzip.compress(b"#" * (text.MAX_TEXT_BYTES + 1)))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "none", tmp_path):
        with pytest.raises(InputError, match=f"{path.name}: cannot be read"):
            read_text(path)
