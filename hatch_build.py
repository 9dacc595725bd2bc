"""Put the notebooks into a wheel, and record its commit, so that its runs can name that."""

import subprocess
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Bundle(BuildHookInterface):
    def initialize(self, version, build_data):
        self.folder = tempfile.TemporaryDirectory()
        if self.target_name == "wheel":  # one by one, as their folder also holds Jupyter's checkpoints
            for path in Path(self.root, "notebooks").glob("*.ipynb"):
                build_data["force_include"][str(path)] = f"paperlib/bundled/notebooks/{path.name}"
        if version == "editable" or not Path(self.root, ".git").exists():
            return  # a checkout is asked at run time, and an sdist already holds the file
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        try:
            commit = subprocess.run(command, cwd=self.root, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            return
        path = Path(self.folder.name, "COMMIT")
        path.write_bytes(commit)
        build_data["force_include"][str(path)] = "paperlib/COMMIT"

    def finalize(self, version, build_data, artifact_path):
        self.folder.cleanup()
