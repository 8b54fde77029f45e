"""Tell files that are wrong from a platform that failed to read them.

The difference decides the exit status. A person must mend a missing or malformed file, whereas a
scheduler should simply retry after a lost executor or a storage outage.
"""

import re

# What Spark, Hadoop and the file formats say when the storage answered, and the answer was wrong.
_BAD_DATA = re.compile(
    "|".join(
        [
            "PATH_NOT_FOUND",
            "Path does not exist",
            "Input path does not exist",
            "Input Pattern .* matches 0 files",
            "Not a file: ",
            "UNABLE_TO_INFER_SCHEMA",
            "MALFORMED_RECORD",
            "Malformed records are detected",
            "JsonParseException",
            "is not a Parquet file",
            "ParquetDecodingException",
            "corrupted file: ",
            "can not read class .*parquet",
            "TProtocolException",
            "PARQUET_TYPE_ILLEGAL",
            "PARQUET_COLUMN_DATA_TYPE_MISMATCH",
            "SchemaColumnConvertNotSupportedException",
            "CANNOT_MERGE_",
            "Malformed ORC file",
            "FileFormatException",
            "ChecksumException",
            "not a gzip file",
            "incorrect header check",
            "invalid (block type|code lengths|distance|stored block|literal)",
            "gzip stream (CRC|size) failure",
            "not BZip2 formatted",
            "ZstdIOException",
            "Unexpected end of input stream",
            "COLUMN_ALREADY_EXISTS",
        ]
    )
)
# What Python's own parsers and lookups raise for content that they cannot use.
_BAD_CONTENT = (ValueError, LookupError, TypeError, FileNotFoundError, NotADirectoryError)


def is_bad_data(error: BaseException) -> bool:
    """Return whether `error` is known to mean missing, damaged or malformed files.

    Anything unknown counts as a fault of the platform. A needless retry costs minutes, but
    wrongly calling a model damaged can get it deleted.
    """
    return isinstance(error, _BAD_CONTENT) or _BAD_DATA.search(str(error)) is not None
