"""The schema of release 0.2."""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Symbols' states gain fields with defaults. The revision keeps release 0.1 from dropping them."""
