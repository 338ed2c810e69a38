"""The Debian package holds a program that works far from the checkout, and settings that it takes."""

import gzip
import json
import re
import subprocess
from pathlib import Path

import pytest

from conftest import Meltwatch

BUILD_DEB = Path(__file__).resolve().parents[2] / "scripts" / "build-deb"


@pytest.fixture(scope="module")
def package(meltwatch: Meltwatch, tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("package")
    return Path(subprocess.check_output([BUILD_DEB, "--binary", meltwatch.binary, "--out", folder], text=True).strip())


@pytest.fixture(scope="module")
def root(package: Path) -> Path:
    """The folder into which the package is unpacked, with its scripts in DEBIAN."""
    subprocess.run(["dpkg-deb", "--raw-extract", package, package.parent / "root"], check=True)
    return package.parent / "root"


@pytest.fixture
def installed(root: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Meltwatch:
    monkeypatch.chdir(tmp_path)
    return Meltwatch(root / "usr/bin/meltwatch")


def test_lintian_finds_nothing(package: Path) -> None:
    command = ["lintian", "--allow-root", "--fail-on", "error,warning", str(package)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, ""), done.stdout + done.stderr


def test_the_package_has_what_its_unit_and_manual_page_need(root: Path) -> None:
    assert "ExecReload=/bin/kill" in (root / "usr/lib/systemd/system/meltwatch.service").read_text()
    assert re.search(r"^Depends:.* procps", (root / "DEBIAN/control").read_text(), re.MULTILINE)
    assert "deb-systemd-helper purge" in (root / "DEBIAN/postrm").read_text()
    manual = gzip.decompress((root / "usr/share/man/man1/meltwatch.1.gz").read_bytes()).decode()
    assert r"\-\-journal\-mb" in manual.split(".SH SERVE")[1]


def test_demo(installed: Meltwatch) -> None:
    assert "alarm" in installed.succeeds("demo").stdout.lower()


def test_simulate_train_and_score(installed: Meltwatch) -> None:
    installed.succeeds("simulate", "build", "--layers", "1")
    model = installed.train(Path("build"), Path("model"))
    assert installed.windows(Path("build"), model, Path("out")).count("\n") > 100


def test_the_service_starts_with_the_sample_settings(installed: Meltwatch, root: Path) -> None:
    sample = (root / "etc/meltwatch/meltwatch.env").read_text()
    help_text = installed.succeeds("serve", "--help").stdout
    assert set(re.findall(r"MELTWATCH_\w+", sample)) <= set(re.findall(r"MELTWATCH_\w+", help_text))

    settings = dict(re.findall(r"^(\w+)=(.*)$", sample, re.MULTILINE))
    settings |= {name: f"{root}{value}" for name, value in settings.items() if value.startswith("/")}
    settings |= {"MELTWATCH_LISTEN": "127.0.0.1:0", "MELTWATCH_HTTP": "127.0.0.1:0"}
    Path(settings["MELTWATCH_MODEL"]).symlink_to(BUILD_DEB.parents[1] / "models/demo.model")
    with subprocess.Popen([installed.binary, "serve", "--json"], env=settings, stdout=subprocess.PIPE) as service:
        try:
            assert service.stdout is not None
            installed.succeeds("alarms", "list", "--to", json.loads(service.stdout.readline())["grpc"])
        finally:
            service.terminate()
    assert service.returncode == 0
    assert any((root / "var/lib/meltwatch").iterdir())


def test_bash_completes_commands(root: Path) -> None:
    script = 'source "$1"; COMP_WORDS=(meltwatch ins) COMP_CWORD=1; _meltwatch meltwatch ins; echo "${COMPREPLY[@]}"'
    completions = root / "usr/share/bash-completion/completions/meltwatch"
    assert subprocess.check_output(["bash", "-c", script, "bash", str(completions)], text=True) == "inspect\n"


def test_the_api_and_the_unit_are_there(root: Path) -> None:
    assert list(root.glob("usr/share/meltwatch/proto/meltwatch/v1/*.proto"))
    assert "ExecStart=/usr/bin/meltwatch serve" in (root / "usr/lib/systemd/system/meltwatch.service").read_text()
