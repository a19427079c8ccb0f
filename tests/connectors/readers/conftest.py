import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text, bytes or a list of lines, and returns the path."""

    def save(content, name="ACME.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
