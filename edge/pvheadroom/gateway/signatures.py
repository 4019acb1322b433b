"""Signatures of coefficient files, made and checked by OpenSSH's `ssh-keygen -Y`."""

import os
import subprocess
from pathlib import Path

from pvheadroom.errors import InputError

NAMESPACE = "pvheadroom"  # a signature that the same key made for another purpose does not count
MOST_SIGNATURE_BYTES = 16384  # fits in a pipe
_PATIENCE_S = 30


def verify(content: bytes, signature: bytes | None, allowed_signers: Path, where: str) -> str:
    """The name of the allowed signer who signed `content`."""
    how = f"Sign it with `ssh-keygen -Y sign -n {NAMESPACE} -f KEY FILE`, and keep FILE.sig beside it."
    if not allowed_signers.is_file():
        raise InputError(
            f"{allowed_signers}: this allowed-signers file is missing, so nothing can be installed."
        )
    if not signature or len(signature) > MOST_SIGNATURE_BYTES:
        raise InputError(f"{where}: this gateway takes only files with a signature. {how}")
    found = _keygen(["find-principals", "-f", str(allowed_signers)], signature, b"")
    if found.returncode:
        raise InputError(f"{where}: the signature is damaged, or its key is not in {allowed_signers}. {how}")
    for signer in found.stdout.decode(errors="replace").splitlines():
        words = ["verify", "-f", str(allowed_signers), "-I", signer, "-n", NAMESPACE]
        if _keygen(words, signature, content).returncode == 0:
            return signer
    raise InputError(f"{where}: the signature does not match the file. {how}")


def _keygen(words: list[str], signature: bytes, content: bytes) -> "subprocess.CompletedProcess[bytes]":
    reading, writing = os.pipe()  # not a scratch file, which a full disk would refuse
    try:
        with os.fdopen(writing, "wb") as pipe:
            pipe.write(signature)
        command = ["ssh-keygen", "-Y", *words, "-s", f"/dev/fd/{reading}"]
        return subprocess.run(
            command, input=content, capture_output=True, pass_fds=[reading], timeout=_PATIENCE_S
        )
    except (FileNotFoundError, subprocess.TimeoutExpired) as error:
        raise InputError(
            f"Cannot check signatures: {error}. Install ssh-keygen of OpenSSH 8.2 or later."
        ) from error
    finally:
        os.close(reading)
