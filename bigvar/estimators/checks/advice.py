"""The words with which a warning sends the reader to `auto`."""

TRY_AUTO = "; try the method auto"
USE_AUTO = ". Use the method auto"
TRY_OTHERS = ". Try reml or auto"

FEW_COLUMNS = (
    "rcv and the penalised methods assume that few columns matter; when many do, their value is an "
    "upper bound"
)


def beside_auto(warning: str) -> str:
    """As it reads when `auto` has run too."""
    for advice in (TRY_AUTO, USE_AUTO, TRY_OTHERS):
        if warning.endswith(advice):
            return warning.removesuffix(advice) + "; auto's estimate allows for that"
    return warning


def shown(p_value: float) -> str:
    return f"p = {p_value:.1g}" if p_value >= 1e-4 else "p < 0.0001"
