"""Limits far above real use, so that a wrong or hostile file is refused at once."""

from pd_models.data.errors import InputError

MAX_FILE_BYTES = 10**9
MAX_UNPACKED_BYTES = 2 * 10**9
MAX_COLUMNS = 5_000


def check_limit(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The file's {what} exceeds the limit of {limit:,}. Export fewer rows or columns, or "
            "read it with pandas and pass the DataFrame."
        )


def check_unpacked(size: int) -> None:
    check_limit("unpacked size in bytes", size, MAX_UNPACKED_BYTES)


def check_shape(rows: int, width: int) -> None:
    check_limit("number of columns", width, MAX_COLUMNS)
    check_unpacked(8 * rows * width)
