"""Secrets and certificates, read from where the settings say."""

import os
import ssl
from pathlib import Path

from stopewatch.errors import StopewatchError
from stopewatch.settings.kafka import Tls


def secret(variable: str, key: str) -> str:
    """The value of the environment variable that the setting `key` names."""
    if value := os.environ.get(variable):
        return value
    # Anything but a usual name may be the secret itself, written there by mistake.
    shown = f" ({variable})" if variable.isupper() and variable.isidentifier() else ""
    raise StopewatchError(f"The environment variable that {key} names{shown} is not set. Set it to the password.")


def tls_context(settings: Tls, folder: Path) -> ssl.SSLContext:
    """Checks the broker's certificate and host name, and offers the client's certificate if there is one."""

    def find(key: str) -> Path | None:
        if not (name := getattr(settings, key)):
            return None
        if not (path := folder / name).is_file():
            raise StopewatchError(f"kafka.tls.{key}: there is no file {path}. Mend the path in the site file.")
        return path

    authorities, certificate, key = find("ca_file"), find("certificate_file"), find("key_file")
    try:
        context = ssl.create_default_context(cafile=authorities)
    except OSError as error:
        raise StopewatchError(
            f"kafka.tls.ca_file: no certificate can be read from {authorities} ({error}). Give a PEM file."
        ) from None
    if certificate:
        variable = settings.key_password_env
        try:
            # With no password at all, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(
                certificate, key, secret(variable, "kafka.tls.key_password_env") if variable else ""
            )
        except OSError as error:
            raise StopewatchError(
                f"kafka.tls.certificate_file: {certificate} and its key cannot be loaded ({error}). Give PEM files"
                " that belong together, and key_password_env if the key is encrypted."
            ) from None
    return context
