"""The LIBSVM datasets: found in `DPOEM_DATA_DIR` or the cache, or else downloaded."""

import hashlib
import logging
import os
import re
import time
from pathlib import Path

from dpoem.errors import InputError
from dpoem.storage import atomic_path, cache_dir

log = logging.getLogger(__name__)

BASE_URL = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/"
SHA256 = {
    "mushrooms": "f39a4eb628dc61a7d43760815b061c9e497aa728ce1ad8bde57a09ef6043b538",
    "a9a": "f5d5ffd8d865ff41328e7ee043e4b020816914ff6843ff15b98905ddbedce906",
    "w8a": "6a9fa8fd5f524303240a5db07d4b3d4a51e8b7b4b20a914105d8e3e8c81640f2",
}
_TIMEOUT_SECONDS = 10
_PAUSE_SECONDS = (0, 0.5, 1.5)  # before each attempt


def fetch(name: str) -> Path:
    """The path of a dataset's file, whose checksum has been verified."""
    own_folder = os.environ.get("DPOEM_DATA_DIR")
    own = Path(own_folder).expanduser() / name if own_folder else None
    if own is not None and own.exists():
        if not _is_intact(own):
            cause = f"{own} is unreadable or does not have the checksum of {name}"
            raise InputError(f"{cause}; replace it with {BASE_URL}{name}.")
        return own
    cached = cache_dir() / "datasets" / name
    try:
        failure = None if _is_intact(cached) else _download(cached)
    except OSError as error:
        failure = f"cannot write to {cached.parent}: {error.strerror or error}"
    if failure:
        raise InputError(
            f"Could not download {name} ({failure}); save {BASE_URL}{name} as {own or cached}, "
            "or set DPOEM_DATA_DIR to a folder that holds it."
        )
    return cached


def _is_intact(path: Path) -> bool:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() == SHA256[path.name]
    except OSError:
        return False


def _download(target: Path) -> str | None:
    """Returns why the last attempt failed, if none succeeded."""
    import requests
    from requests import exceptions as errors

    target.parent.mkdir(parents=True, exist_ok=True)  # the advice may be to save it there
    for pause in _PAUSE_SECONDS:
        time.sleep(pause)
        log.info("Downloading %s to %s.", BASE_URL + target.name, target)
        failure = "no connection"
        try:
            answer = requests.get(BASE_URL + target.name, timeout=_TIMEOUT_SECONDS, stream=True)
            failure = f"the server answered {answer.status_code} {answer.reason}"
            answer.raise_for_status()
            failure = "the transfer was cut short"
            content = answer.content
        except (errors.ProxyError, errors.InvalidProxyURL, errors.InvalidSchema):
            # The error's own text may hold the proxy's password.
            failure = "the proxy cannot be used, or refuses; check https_proxy"
        except errors.SSLError as error:
            reason = re.search(r"\[\w+: \w+\][^(]*", str(error))
            failure = (
                f"TLS failed{f' with {reason[0].strip()}' if reason else ''}; if your network has "
                "a certificate authority of its own, name its file in REQUESTS_CA_BUNDLE"
            )
        except errors.Timeout:
            failure = f"no answer within {_TIMEOUT_SECONDS} s"
        except errors.TooManyRedirects:
            return "the server redirects without end"
        except requests.RequestException as error:
            if error.response is not None and error.response.status_code in (401, 403, 404, 410):
                break
        except OSError as error:  # such as a missing file of certificates
            return str(error)
        else:
            if hashlib.sha256(content).hexdigest() == SHA256[target.name]:
                with atomic_path(target) as scratch:
                    scratch.write_bytes(content)
                return None
            failure = "what arrived has the wrong checksum, so it was cut short or altered"
    return failure
