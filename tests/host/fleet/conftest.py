import pytest

from tests.host.fleet.sshd import Sshd


@pytest.fixture
def sshd(tmp_path_factory, program):
    server = Sshd(tmp_path_factory.mktemp("sshd"), program)
    yield server
    server.close()
