"""Messages, reports and exit codes, word for word. tests/transcript.py explains the files."""

from pathlib import Path

import pytest
from transcript import play, scenes

SCENES = {
    f"{path.stem}: {scene.splitlines()[0][3:]}": scene
    for path in sorted(Path(__file__).with_name("transcripts").glob("*.txt"))
    for scene in scenes(path.read_text())
}


@pytest.mark.parametrize("title", SCENES)
def test_transcript(title, folder):
    assert play(SCENES[title]).rstrip() == SCENES[title].rstrip()
