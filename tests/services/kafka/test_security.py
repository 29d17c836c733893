"""A broker whose listener demands TLS, a client certificate and a login."""

import asyncio
import logging
import subprocess

import pytest
from aiokafka import AIOKafkaProducer
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth

from stopewatch.errors import StopewatchError
from stopewatch.settings.kafka import Kafka
from stopewatch_services.kafka.clients import Connection
from tests.support.catalogues import small_site
from tests.support.kafka import kafka_broker, require
from tests.support.topics import held, kafka_toml, prepared, put

PASSWORD = "not-for-any-log"
TLS = {"ca_file": "broker.crt", "certificate_file": "client.crt", "key_file": "client.key", "key_password_env": "KEY"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    require("openssl")
    folder = tmp_path_factory.mktemp("certificates")
    for name, protection in (("broker", "-nodes"), ("client", "-passout pass:key-secret")):
        command = (
            f"openssl req -x509 -newkey rsa:2048 -days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
            f" -keyout {name}.key -out {name}.crt {protection}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    (folder / "broker.pem").write_text((folder / "broker.key").read_text() + (folder / "broker.crt").read_text())
    return folder


@pytest.fixture(scope="module")
def address(folder):
    modules = "org.apache.kafka.common.security"
    listener = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "client.crt",
        "ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "plain.sasl.jaas.config": f'{modules}.plain.PlainLoginModule required user_mine="{PASSWORD}";',
        "scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
    }
    with kafka_broker(
        listeners={"SECURE": "SASL_SSL"},
        properties={f"listener.name.secure.{key}": value for key, value in listener.items()},
        format_options=["--add-scram", f"SCRAM-SHA-512=[name=mine,password={PASSWORD}]"],
    ) as server:
        yield server.addresses["SECURE"]


@pytest.fixture(autouse=True)
def _secrets(monkeypatch):
    monkeypatch.setenv("STOPEWATCH_KAFKA_PASSWORD", PASSWORD)
    monkeypatch.setenv("KEY", "key-secret")
    monkeypatch.setenv("WRONG", "wrong-secret")


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_both_clients_get_in_and_log_no_password(address, folder, mechanism, caplog):
    caplog.set_level(logging.DEBUG)
    tls = "".join(f'{key} = "{value}"\n' for key, value in TLS.items())
    site = small_site(
        folder, kafka_toml(f'[kafka.tls]\n{tls}[kafka.sasl]\nusername = "mine"\nmechanism = "{mechanism}"')
    )
    connection = prepared(address, site)
    put(connection, "alerts", b"kafka-python")

    async def send_as_faust_does():
        access = credentials_to_aiokafka_auth(connection.faust_credentials())
        async with AIOKafkaProducer(bootstrap_servers=address, **access) as producer:
            await producer.send_and_wait(connection.topic("alerts"), b"faust")

    asyncio.run(send_as_faust_does())
    assert [record.value for record in held(connection, "alerts")] == [b"kafka-python", b"faust"]
    assert caplog.text and PASSWORD not in caplog.text + repr(site.settings) + repr(connection.faust_credentials())


@pytest.mark.parametrize(
    ("tls", "sasl", "says"),
    [
        ({}, {"password_env": "WRONG"}, "login of 'mine' was refused.*WRONG"),
        ({}, {"password_env": "WRONG", "mechanism": "PLAIN"}, "login of 'mine' was refused"),
        ({}, {"password_env": "UNSET_PASSWORD"}, r"password_env names \(UNSET_PASSWORD\) is not set"),
        ({}, {"password_env": "pasted-secret"}, "password_env names is not set"),
        ({}, {"mechanism": "SCRAM-SHA-256"}, "Change kafka.sasl.mechanism"),
        ({"ca_file": "client.crt"}, {}, "certificate is not trusted"),
        ({"ca_file": "absent.crt"}, {}, "ca_file: there is no file"),
        ({"ca_file": "client.key"}, {}, "ca_file: no certificate"),
        ({"key_password_env": None}, {}, "key_password_env if the key is encrypted"),
        (dict.fromkeys(TLS) | {"ca_file": "broker.crt"}, {}, r"kafka\.tls"),
    ],
)
def test_a_mistake_is_named(address, folder, tls, sasl, says):
    settings = Kafka(tls=TLS | tls, sasl={"username": "mine", **sasl}, connect_timeout_s=7)
    with pytest.raises(StopewatchError, match=says) as caught:
        Connection(address, settings, folder).admin()
    assert "-secret" not in str(caught.value)
