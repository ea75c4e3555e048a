import pyarrow.compute as pc

import vmduck
from vmduck.files import checksum
from vmduck.mock.sky import mock_sky
from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.noise import NOISE_FILE
from vmduck.pipeline.patches import choose_patches, hold_patches
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


def test_the_built_in_noise_is_part_of_what_defines_false_alarms():
    assert checksum(NOISE_FILE) in search_graph().maker["false_alarms"].definition


def test_held_patches_keep_their_limits_until_the_user_chooses_others(tmp_path):
    def chosen(changes):
        manifest = workspace.manifest()
        choose_patches(workspace, manifest, SettingsFile(tmp_path, changes).settings, Reporter())
        return manifest.patches

    stars = mock_sky([(30, -40, 9), (90, -40, 9)], seed=1, density=0.003).stars
    vmduck.build(tmp_path, stars.filter(pc.field("ra") < 60), until="patches")
    workspace = Workspace(tmp_path)
    before = workspace.manifest().patches
    assert all("scaled" in patch for patch in before.values())
    with workspace.writing():
        hold_patches(workspace, SettingsFile(tmp_path).settings)
    vmduck.ingest(tmp_path, stars)
    assert chosen({"seed": 3}) == before
    assert len(chosen({"patch.layout": "cover"})) > len(before)
