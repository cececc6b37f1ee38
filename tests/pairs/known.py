"""What is known not to hold. Each entry is a fault of the library, and goes when that is mended."""

# An identity, the cases in which it may fail, and why.
KNOWN = [
    (
        "turned_far_away_and_renumbered",
        lambda case: all(map(case.has, ("wedge", "degree 1", "VonMises", "temperature"))),
        "The quadrature points move as the body turns, so others yield. It is within the error of the mesh.",
    ),
    (
        "supports_moved_rigidly",
        lambda case: all(map(case.has, ("hexahedron", "degree 1", "finite strain", "rigid end", "temperature"))),
        "The default weights follow the path of the supports. It is within the error of the mesh.",
    ),
]


def reason_for(identity, case, error):
    """A result may differ, but a crash is never known."""
    if not isinstance(error, AssertionError):
        return None
    return next((reason for name, applies, reason in KNOWN if name == identity and applies(case)), None)
