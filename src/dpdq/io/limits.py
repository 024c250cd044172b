"""Sizes past which a file is refused. All are far above real use."""

from dpdq.errors import InputError

MOST_COLUMNS = 100_000
LONGEST_CELL = 1_000_000  # characters
LONGEST_LINE = 64_000_000  # bytes
DEEPEST_NESTING = 32
MOST_SHEET_CELLS = 50_000_000
LARGEST_DOCUMENT = 2_000_000_000  # bytes of a file that is read whole, as a workbook is
MOST_EXPANSION = 500
FREE_EXPANSION = 64_000_000  # bytes that any compressed file may unpack to


def too_large(place: object, what: str, limit: int) -> InputError:
    return InputError(f"{place} is past the limit of {limit:,} {what}.")


def check_columns(place: object, count: int) -> None:
    if count > MOST_COLUMNS:
        raise too_large(place, "columns", MOST_COLUMNS)


def check_expansion(path: object, packed: int, unpacked: int) -> None:
    if unpacked > FREE_EXPANSION + MOST_EXPANSION * packed:
        raise InputError(
            f"{path} unpacks to over {MOST_EXPANSION} times its size, which is past the limit. "
            "If it is a real table, save it as plain CSV."
        )


def check_document(path: object, size: int) -> None:
    if size > LARGEST_DOCUMENT:
        raise too_large(
            path, "bytes, once unpacked, for a file that is read whole", LARGEST_DOCUMENT
        )
