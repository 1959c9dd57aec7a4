"""What a column's heading says about its role."""

import re

_ID_NAME = re.compile(
    r"[ife]?id|ids|(sample|subject|individual|participant|patient)(s|ids?|names?)?|barcode|rownames?"
)
_FEATURE_NAME = re.compile(
    r"(gene|feature|probe|marker|snp|variant|transcript)(s|ids?|names?)?|name"
)


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def is_id_name(name: str) -> bool:
    return _ID_NAME.fullmatch(plain_name(name)) is not None


def is_label_name(name: str) -> bool:
    """Whether a column of this name labels the rows, be they samples or features."""
    return is_id_name(name) or _FEATURE_NAME.fullmatch(plain_name(name)) is not None
