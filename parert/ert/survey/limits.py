"""The largest survey that is read or laid out."""

# Twenty and a hundred times the largest survey that has been published.
MOST = {"electrodes": 100_000, "readings": 20_000_000}


def too_many(what: str) -> str:
    """Return the message for a survey that is beyond a limit."""
    return f"more than the limit of {MOST[what]:,} {what}; correct the file, or split the survey"
