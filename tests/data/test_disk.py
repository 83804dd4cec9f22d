import errno

import duckdb

from data.disk import is_disk_full


def test_a_full_disk_is_known_in_any_language():
    assert is_disk_full(OSError(errno.ENOSPC, "Auf dem Datenträger ist nicht genügend Platz"))
    assert is_disk_full(duckdb.IOException('IO Error: Could not write file "w.duckdb": Espace insuffisant'))
    assert not is_disk_full(OSError(errno.ENOENT, "No such file", "no space left.csv"))
