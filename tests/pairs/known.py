"""What is known not to hold. Each entry is a fault of the library, and goes when that is mended."""

from .model import Change, Model

# An identity, the cases in which it may fail, and why.
KNOWN = [
    (
        "a_constant_added_to_the_pressure",
        lambda case: case.has_any("curved, finite strain"),
        "a pressure deforms an incompressible body on curved cells and at finite strain",
    ),
    (
        "supports_moved_rigidly",
        lambda case: case.has("finite strain") and Model(case, Change()).may_turn,
        "the stabilization does not turn with the body",
    ),
    (
        "past_the_load_and_back",
        lambda case: case.has("finite strain") and case.has("nearly incompressible"),
        "in rubber, the weights of the stabilization depend on the path by more than the error of the mesh",
    ),
]


def reason_for(identity, case, error):
    """A result may differ, but a crash is never known."""
    if not isinstance(error, AssertionError):
        return None
    return next((reason for name, applies, reason in KNOWN if name == identity and applies(case)), None)
