"""The ways in which the referee ends without an answer."""

DIVISION_BY_ZERO = "22012"
NULL_NODE = "22004"
OUT_OF_RANGE = "22003"
NULL_KEY = "23502"
DANGLING_REL = "23503"
DUPLICATE = "23505"
KEY_CHANGED = "42P10"


class StatementError(Exception):
    """The statement has to fail. Its arguments are SQLSTATEs, of which any may come first."""


class NoAnswerError(Exception):
    """The statement is not worth sending, for the reason given."""


TOO_LARGE = "it is too much work for the referee"
ROW_ORDER = "its outcome depends on an order of rows that it does not state"
MAY_FAIL = "whether it fails depends on the plan"
ROUNDING = "its last digit is open"
UNDEFINED = "it uses a deleted node or rel, or a weight below 1"
OWN_ROW = "the items after its MERGE see what their own row left"
EARLY_SUBQUERY = "a subquery runs before the SET that changes what it reads"
