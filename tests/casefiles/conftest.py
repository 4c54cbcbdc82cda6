import pytest

from epiplan.casefiles.reading import read_cases


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="cases.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read the text of a file, and return one measure as a dict by ISO date."""

    def read(content, measure="confirmed", **options):
        counts = read_cases(write(content), **options).counts[measure].dropna()
        return {day.date().isoformat(): count for day, count in counts.items()}

    return read
