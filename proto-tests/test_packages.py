"""`make dist`, around the binary under test. The packages are unpacked, never installed."""

import gzip
import shutil

import pytest

from server import BINARY, PROJECT, clean_environment, run

UNIT = "usr/lib/systemd/system/pergola.service"


def output_of(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """The two packages, and each unpacked, in `debian` and in `tarball`."""
    folder = tmp_path_factory.mktemp("dist")
    quick = clean_environment() | {"DPKG_DEB_COMPRESSOR_TYPE": "none"}
    output_of("make", "dist", f"DIST_BIN={BINARY}", f"DIST_DIR={folder}", cwd=PROJECT, env=quick)
    ((package,), (tarball,)) = folder.glob("*.deb"), folder.glob("*.tar.gz")
    output_of("dpkg-deb", "--raw-extract", package, folder / "debian")
    (folder / "tarball").mkdir()
    output_of("tar", "-xf", tarball, "--strip-components", "1", "-C", folder / "tarball")
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize("prefix", ["debian/usr", "tarball"])
def test_a_package_runs_the_first_example_and_has_its_papers(dist, prefix):
    assert "fern" in output_of(
        PROJECT / "packaging/run-first-example", dist / prefix / "bin/pergola"
    )
    share = dist / prefix / "share"
    completions = [*share.glob("*/*completions*/*pergola*"), *share.glob("zsh/site-functions/*")]
    assert ["tls-cert" in file.read_text() for file in completions] == [True] * 3
    for name in ["LICENSE-MIT", "LICENSE-APACHE", "README.md", "docs/operations.md"]:
        assert (share / "doc/pergola" / name).read_text() == (PROJECT / name).read_text()
    notices = gzip.decompress((share / "doc/pergola/third-party-licences.gz").read_bytes())
    assert b"======== rustls v" in notices and b"Apache DataFusion" in notices


def test_the_debian_package_says_what_it_needs_and_belongs_to_root(dist):
    (package,) = dist.glob("*.deb")
    assert output_of("dpkg-deb", "--field", package, "Depends").startswith("adduser, libc6 (>= ")
    assert (dist / "debian/DEBIAN/conffiles").read_text() == "/etc/default/pergola\n"
    output_of("md5sum", "--check", "DEBIAN/md5sums", cwd=dist / "debian")
    for line in output_of("dpkg-deb", "--contents", package).splitlines():
        mode, owner, *_ = line.split()
        assert (owner, mode[5], mode[8]) == ("root/root", "-", "-"), line


def test_the_service_names_only_variables_that_the_server_reads(dist):
    known = output_of(BINARY, "serve", "--help")
    text = (dist / "debian" / UNIT).read_text() + (dist / "debian/etc/default/pergola").read_text()
    names = [f"PERGOLA_{rest.split('=')[0]}" for rest in text.split("PERGOLA_")[1:]]
    assert len(names) > 5
    assert [name for name in names if f"[env: {name}=" not in known] == []


def test_the_service_makes_one_private_password(dist, tmp_path):
    lines = (dist / "debian" / UNIT).read_text().splitlines()
    (prepare,) = (line.partition("=")[2] for line in lines if line.startswith("ExecStartPre="))
    file, passwords = tmp_path / "first-password", set()
    for _ in range(2):
        output_of("sh", "-c", prepare, cwd=tmp_path)
        passwords.add(file.read_text().strip())
    assert [len(password) for password in passwords] == [32]
    assert file.stat().st_mode & 0o777 == 0o600


def test_installing_adds_a_user_and_purging_keeps_the_data(dist, tmp_path):
    tools, calls, data = tmp_path / "bin", tmp_path / "calls", tmp_path / "var/lib/pergola/data"
    tools.mkdir()
    data.mkdir(parents=True)
    # These are all that the scripts can run, so one that removed anything would fail.
    for tool, status in [("getent", 2), ("adduser", 0), ("deb-systemd-helper", 0)]:
        (tools / tool).write_text(f'#!/bin/sh\necho {tool} "$@" >>{calls}\nexit {status}\n')
        (tools / tool).chmod(0o755)

    def script(name, action):
        environment = {"PATH": str(tools), "DPKG_ROOT": str(tmp_path)}
        return output_of(dist / "debian/DEBIAN" / name, action, env=environment)

    assert "first-password" in script("postinst", "configure")
    assert "adduser --quiet --system --group" in calls.read_text()
    assert "deb-systemd-helper enable pergola.service" in calls.read_text()
    assert script("prerm", "remove") + script("postrm", "remove") == ""
    assert "/var/lib/pergola are kept" in script("postrm", "purge")
    assert data.exists()
