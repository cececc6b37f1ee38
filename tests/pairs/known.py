"""What is known not to hold. Each entry is a fault of the library, and goes when that is mended."""

# An identity, the cases in which it may fail, and why.
KNOWN = []


def reason_for(identity, case, error):
    """A result may differ, but a crash is never known."""
    if not isinstance(error, AssertionError):
        return None
    return next((reason for name, applies, reason in KNOWN if name == identity and applies(case)), None)
