import sys

import pytest

from tasks.runtime.staging import staged


@pytest.mark.skipif(sys.platform == "win32", reason="there a private folder has an access list, not a mode")
def test_files_are_not_staged_in_a_private_folder_whose_rights_they_would_keep_on_windows(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with staged(scratch, tmp_path / "reports") as staging:
        folders = [folder for folder in (staging.folder, *staging.folder.parents) if folder.is_relative_to(scratch)]
        assert {folder.stat().st_mode for folder in folders} == {scratch.stat().st_mode}
